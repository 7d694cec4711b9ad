//! Raw columns from a Parquet file.

use std::ops::ControlFlow;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::{DataType, Schema, TimeUnit};
use leadlag_storage::Object;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder,
};
use parquet::basic::Type;

use super::columns::{RawBatch, is_text};
use crate::limits::{most_rows, too_many_rows};
use crate::problem::{Problem, decoding};
use crate::reading::Reading;
use crate::vendor::mapping::Mapping;
use crate::vendor::role::Role;

pub struct Columnar {
    metadata: ArrowReaderMetadata,
}

fn damaged(cause: String) -> String {
    format!("the Parquet file is damaged or cut off ({cause}); copy or export it again")
}

impl Columnar {
    pub fn open(object: &Object, reading: &Reading) -> Result<(Self, Mapping), Problem> {
        let blob = object.open()?;
        let stored = decoding(|| ArrowReaderMetadata::load(&blob, ArrowReaderOptions::new()))
            .map_err(damaged)?;
        let mapping = Mapping::of_schema(stored.schema(), object, reading)?;

        let file = stored.metadata().file_metadata();
        let by_arrow = file
            .key_value_metadata()
            .is_some_and(|pairs| pairs.iter().any(|pair| pair.key == "ARROW:schema"));
        let fields = stored.schema().fields().iter().enumerate().map(|(index, field)| {
            let stored_as = &file.schema_descr().root_schema().get_fields()[index];
            let is_code = ![Role::Timestamp, Role::Price, Role::Bid, Role::Ask, Role::Id]
                .iter()
                .any(|role| mapping.column(*role) == Some(index));
            let data_type = match field.data_type() {
                // Codes stay in their dictionaries, so each is looked at once.
                DataType::Utf8
                | DataType::LargeUtf8
                | DataType::Utf8View
                | DataType::Dictionary(..)
                    if is_code && is_text(field.data_type()) =>
                {
                    DataType::Dictionary(Box::new(DataType::Int32), Box::new(DataType::Utf8))
                }
                // Spark's INT96 is an instant, though the file does not say so.
                DataType::Timestamp(_, None)
                    if stored_as.get_physical_type() == Type::INT96
                        && !by_arrow
                        && reading.timezone.is_none() =>
                {
                    DataType::Timestamp(TimeUnit::Nanosecond, Some("UTC".into()))
                }
                other => other.clone(),
            };
            field.as_ref().clone().with_data_type(data_type)
        });
        let options = ArrowReaderOptions::new()
            .with_schema(Arc::new(Schema::new(fields.collect::<Vec<_>>())));
        let metadata =
            decoding(|| ArrowReaderMetadata::try_new(stored.metadata().clone(), options));
        let columnar = Self { metadata: metadata.unwrap_or(stored.clone()) };
        let rows = columnar.parts().into_iter().fold(0, u64::saturating_add);
        if rows > most_rows(object.size) {
            return Err(too_many_rows(object.size).into());
        }
        Ok((columnar, mapping))
    }

    /// The rows in each row group.
    pub fn parts(&self) -> Vec<u64> {
        self.metadata
            .metadata()
            .row_groups()
            .iter()
            .map(|group| group.num_rows().max(0) as u64)
            .collect()
    }

    /// A column's least and greatest value in each row group, where the file records them.
    pub fn bounds(&self, column: usize) -> Option<[ArrayRef; 2]> {
        let schema = self.metadata.schema();
        let groups = self.metadata.metadata().row_groups();
        let name = schema.field(column).name();
        let bounds = decoding(|| -> parquet::errors::Result<_> {
            let converter =
                StatisticsConverter::try_new(name, schema, self.metadata.parquet_schema())?;
            Ok([converter.row_group_mins(groups)?, converter.row_group_maxes(groups)?])
        })
        .ok()?;
        bounds.iter().all(|bound| bound.len() == groups.len()).then_some(bounds)
    }

    /// Passes one row group's `roles` to `visit`, in batches of `batch_rows`.
    pub fn read(
        &self,
        object: &Object,
        (mapping, roles): (&Mapping, &[Role]),
        (part, batch_rows): (usize, usize),
        visit: &mut dyn FnMut(RawBatch) -> Result<ControlFlow<()>, Problem>,
    ) -> Result<ControlFlow<()>, Problem> {
        let columns = mapping.columns_of(roles);
        let builder = ParquetRecordBatchReaderBuilder::new_with_metadata(
            object.open()?,
            self.metadata.clone(),
        );
        let projection =
            ProjectionMask::roots(self.metadata.parquet_schema(), columns.iter().copied());
        let builder = builder
            .with_projection(projection)
            .with_row_groups(vec![part])
            .with_batch_size(batch_rows);
        let mut reader = decoding(|| builder.build()).map_err(damaged)?;
        let mut offset = self.parts()[..part].iter().sum();
        while let Some(batch) = decoding(|| reader.next().transpose()).map_err(damaged)? {
            let raw = RawBatch::of_projected(&batch, &columns, (mapping, roles), offset);
            offset += raw.rows as u64;
            if visit(raw)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }
}
