//! The parts of the OpenAPI document that the handlers' own annotations do not give.

use protocol::Problem;
use utoipa::{
    OpenApi, PartialSchema, ToSchema,
    openapi::{
        self, Content, KnownFormat, ObjectBuilder, Ref, RefOr, ResponseBuilder, Schema,
        SchemaFormat, Type,
        security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme},
    },
};

use super::links::PLAY;

#[derive(OpenApi)]
#[openapi(
    info(title = "Reelmill", description = "Upload a video, queue a job for it, and download the verified result."),
    tags((name = "Sources"), (name = "Jobs"), (name = "Outputs"), (name = "Cluster")),
    components(schemas(Problem))
)]
pub struct Description;

/// The bytes of a file.
pub struct Binary;

impl PartialSchema for Binary {
    fn schema() -> RefOr<Schema> {
        let bytes = Some(SchemaFormat::KnownFormat(KnownFormat::Binary));
        ObjectBuilder::new()
            .schema_type(Type::String)
            .format(bytes)
            .min_length(Some(1))
            .into()
    }
}

impl ToSchema for Binary {}

/// Adds what the routes share: the error response and, if the coordinator has an API token, bearer
/// authentication for `/v1`.
pub fn complete(description: &mut openapi::OpenApi, has_token: bool) {
    let problem = ResponseBuilder::new()
        .description("An error. Programs should read its `code`.")
        .content(
            "application/problem+json",
            Content::new(Some(Ref::from_schema_name("Problem"))),
        )
        .build();
    for (path, item) in &mut description.paths.paths {
        for operation in [&mut item.get, &mut item.post, &mut item.delete]
            .into_iter()
            .flatten()
        {
            operation
                .responses
                .responses
                .insert("default".into(), problem.clone().into());
            if has_token && path.starts_with("/v1/") && !path.starts_with(PLAY) {
                operation.security = Some(vec![SecurityRequirement::new("token", [""; 0])]);
            }
        }
    }
    if let Some(components) = description.components.as_mut().filter(|_| has_token) {
        components.add_security_scheme(
            "token",
            SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)),
        );
    }
}
