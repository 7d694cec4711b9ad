//! Presents a table to DataFusion, as one stream of batches.

use std::sync::Arc;

use arrow::array::RecordBatch;
use arrow::datatypes::SchemaRef;
use async_trait::async_trait;
use datafusion::catalog::{Session, TableFunctionArgs, TableFunctionImpl, TableProvider};
use datafusion::common::DataFusionError;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};

use crate::conditions::Conditions;
use crate::failure::Cause;

/// A table's rows, in their order.
pub type Batches = Box<dyn Iterator<Item = Result<RecordBatch, Cause>> + Send>;

/// Rows that can be read any number of times.
pub trait Table: std::fmt::Debug + Send + Sync {
    /// The rows with the columns of `schema`, whose timestamps may be in another zone than the table's.
    fn scan(&self, schema: SchemaRef, conditions: Conditions) -> Batches;

    /// The last day that has a file, in days since 1970.
    fn last_day(&self) -> Option<i32>;

    /// The size of the files that a scan would read, or 0 if it is not known.
    fn bytes(&self, conditions: &Conditions) -> u64;
}

/// A table, or the part of it that a query asks for.
#[derive(Clone, Debug)]
pub struct Provider {
    pub schema: SchemaRef,
    pub table: Arc<dyn Table>,
    conditions: Conditions,
}

impl Provider {
    pub fn new(schema: SchemaRef, table: Arc<dyn Table>) -> Self {
        Self { schema, table, conditions: Conditions::default() }
    }
}

#[async_trait]
impl TableProvider for Provider {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>, DataFusionError> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&[usize]>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>, DataFusionError> {
        let schema = projection.map_or(Ok(self.schema.clone()), |columns| {
            self.schema.project(columns).map(Arc::new)
        })?;
        let part = Self {
            conditions: Conditions::new(state, filters, &self.schema, &schema),
            schema: schema.clone(),
            table: self.table.clone(),
        };
        let plan =
            StreamingTableExec::try_new(schema, vec![Arc::new(part)], None, [], false, limit);
        Ok(Arc::new(plan?))
    }
}

impl PartitionStream for Provider {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = (self.table.scan(self.schema.clone(), self.conditions.clone()))
            .map(|batch| batch.map_err(|cause| DataFusionError::External(Box::new(cause))));
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), futures::stream::iter(batches)))
    }
}

impl TableFunctionImpl for Provider {
    fn call_with_args(
        &self,
        _: TableFunctionArgs<'_, '_>,
    ) -> Result<Arc<dyn TableProvider>, DataFusionError> {
        Ok(Arc::new(self.clone()))
    }
}
