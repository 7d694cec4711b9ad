//! A matrix as a list of numbers, and back, to the last bit.

use nalgebra::DMatrix;

use super::{Block, Factored};

/// Reads stored numbers from the front. Each method gives `None` if too few are left.
pub struct Numbers<'a>(pub &'a [f64]);

impl Numbers<'_> {
    pub fn array<const N: usize>(&mut self) -> Option<[f64; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    pub fn count(&mut self) -> Option<usize> {
        self.array().map(|[count]| count as usize)
    }

    /// The matrix of `size` symbols that `Factored::write` wrote.
    pub fn factored(&mut self, size: usize) -> Option<Factored> {
        let (factors, blocks) = (self.count()?, self.count()?);
        let exposures = self.0.split_off(..size.checked_mul(factors)?)?;
        let common = DMatrix::from_column_slice(size, factors, exposures);
        let blocks = (0..blocks).map(|_| self.block(size)).collect::<Option<_>>()?;
        Some(Factored { common, blocks })
    }

    fn block(&mut self, symbols: usize) -> Option<Block> {
        let size = self.count().filter(|size| *size <= symbols)?;
        let member = |_| self.count().filter(|member| *member < symbols);
        let members = (0..size).map(member).collect::<Option<_>>()?;
        let mut covariance = DMatrix::zeros(size, size);
        for index in 0..size {
            let column = self.0.split_off(..size - index)?;
            covariance.view_range_mut(index.., index).copy_from_slice(column);
        }
        covariance.fill_upper_triangle_with_lower_triangle();
        Some(Block { members, covariance })
    }
}

impl Factored {
    /// Appends its numbers. Only the blocks' lower triangles are among them.
    pub fn write(&self, numbers: &mut Vec<f64>) {
        numbers.extend([self.common.ncols() as f64, self.blocks.len() as f64]);
        numbers.extend(&self.common);
        for Block { members, covariance } in &self.blocks {
            numbers.push(members.len() as f64);
            numbers.extend(members.iter().map(|&member| member as f64));
            for (index, column) in covariance.column_iter().enumerate() {
                numbers.extend(column.iter().skip(index));
            }
        }
    }
}
