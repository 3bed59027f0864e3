//! Takes a query's plan to another session, which shares no graph and no index with the first.

use datafusion::error::Result;
use datafusion::execution::SessionStateBuilder;
use datafusion::physical_plan::execute_stream;
use datafusion::prelude::{DataFrame, SessionContext};
use datafusion_proto::bytes::{
    logical_plan_from_bytes_with_extension_codec, logical_plan_to_bytes_with_extension_codec,
    physical_plan_from_bytes_with_extension_codec, physical_plan_to_bytes_with_extension_codec,
};
use relgo_datafusion::{GraphCodec, SessionStateBuilderExt};

use crate::session::{Answer, builder, collect, drain};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Journey {
    /// As it was bound, to a session with the same tables.
    Bound,
    /// Likewise, once it has been optimized.
    Optimized,
    /// As a physical plan, to a session with the same tables.
    Physical,
    /// As a physical plan, to a session with no tables.
    PhysicalAlone,
    /// To a session with the same tables and no RelGo.
    #[cfg(feature = "substrait")]
    Substrait,
}

fn beside(sender: &SessionContext) -> SessionStateBuilder {
    let state = sender.state();
    let config = state.config().clone().with_create_default_catalog_and_schema(false);
    let options = datafusion::prelude::SessionConfig::from(config.options().as_ref().clone());
    builder().with_config(options).with_catalog_list(state.catalog_list().clone())
}

impl Journey {
    pub async fn run(self, frame: DataFrame, sender: &SessionContext) -> Result<Answer> {
        let receiver = match self {
            Self::PhysicalAlone => builder().with_relgo(),
            #[cfg(feature = "substrait")]
            Self::Substrait => beside(sender),
            _ => beside(sender).with_relgo(),
        };
        let receiver = SessionContext::new_with_state(receiver.build());
        let (encoder, decoder, context) =
            (GraphCodec::new(sender), GraphCodec::new(&receiver), receiver.task_ctx());
        match self {
            Self::Bound | Self::Optimized => {
                let plan = if self == Self::Bound {
                    frame.into_unoptimized_plan()
                } else {
                    frame.into_optimized_plan()?
                };
                let bytes = logical_plan_to_bytes_with_extension_codec(&plan, &encoder)?;
                let plan =
                    logical_plan_from_bytes_with_extension_codec(&bytes, &context, &decoder)?;
                collect(receiver.execute_logical_plan(plan).await?).await
            }
            Self::Physical | Self::PhysicalAlone => {
                let bytes = physical_plan_to_bytes_with_extension_codec(
                    frame.create_physical_plan().await?,
                    &encoder,
                )?;
                let plan =
                    physical_plan_from_bytes_with_extension_codec(&bytes, &context, &decoder)?;
                drain(execute_stream(plan, context)?).await
            }
            #[cfg(feature = "substrait")]
            Self::Substrait => {
                use datafusion_substrait::logical_plan::consumer::from_substrait_plan;
                let bytes =
                    prost::Message::encode_to_vec(&*relgo_datafusion::to_substrait(frame).await?);
                let plan = datafusion_substrait::serializer::deserialize_bytes(&bytes)?;
                let plan = from_substrait_plan(&receiver.state(), &plan).await?;
                collect(receiver.execute_logical_plan(plan).await?).await
            }
        }
    }
}
