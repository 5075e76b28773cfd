//! Error responses, as the "problem details" of RFC 9457.

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::json;

use crate::control::Refusal;

/// An error that a request handler returns to its caller.
#[derive(Debug)]
pub struct ApiError {
    pub status: StatusCode,
    pub detail: String,
}

#[derive(Serialize, utoipa::ToSchema)]
pub struct ProblemBody {
    #[schema(example = "about:blank")]
    r#type: &'static str,
    title: &'static str,
    status: u16,
    /// Names the cause.
    detail: String,
}

impl ApiError {
    pub fn new(status: StatusCode, detail: impl std::fmt::Display) -> ApiError {
        // The `#` makes an `anyhow` error print its causes too.
        ApiError { status, detail: format!("{detail:#}") }
    }

    pub fn unavailable(detail: impl std::fmt::Display) -> ApiError {
        ApiError::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    }

    pub fn unprocessable(detail: impl std::fmt::Display) -> ApiError {
        ApiError::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
    }
}

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> ApiError {
        match refusal {
            Refusal::Invalid(detail) => ApiError::unprocessable(detail),
            Refusal::Conflict(detail) => ApiError::new(StatusCode::CONFLICT, detail),
            Refusal::Unavailable(detail) => ApiError::unavailable(detail),
        }
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let ApiError { status, detail } = self;
        let body = ProblemBody {
            r#type: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail,
        };
        let retry =
            matches!(status, StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE)
                .then_some([(header::RETRY_AFTER, "1")]);
        let content_type = [(header::CONTENT_TYPE, "application/problem+json")];
        let challenge =
            (status == StatusCode::UNAUTHORIZED).then_some([(header::WWW_AUTHENTICATE, "Bearer")]);
        (status, content_type, retry, challenge, json!(body).to_string()).into_response()
    }
}

/// Converts the router's own errors, such as an unknown route, a bad query or a body that is too
/// long, to the same form as ours.
pub async fn as_problem(response: Response) -> Response {
    let is_json = response
        .headers()
        .get(header::CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().ends_with(b"json"));
    if response.status().as_u16() < 400 || is_json {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let text = axum::body::to_bytes(body, 4096).await.unwrap_or_default();
    let detail = if text.is_empty() {
        head.status.to_string()
    } else {
        String::from_utf8_lossy(&text).into()
    };
    let mut problem = ApiError::new(head.status, detail).into_response();
    problem
        .headers_mut()
        .extend(head.headers.remove(header::ALLOW).map(|allow| (header::ALLOW, allow)));
    problem
}

/// Reads a request's body as JSON, whatever its stated type.
pub fn parse_json<T: serde::de::DeserializeOwned>(body: &[u8]) -> Result<T, ApiError> {
    crate::control::protocol::from_json(body).map_err(|error| {
        let status = if error.is_data() {
            StatusCode::UNPROCESSABLE_ENTITY
        } else {
            StatusCode::BAD_REQUEST
        };
        ApiError::new(status, format!("the body is not the JSON expected: {error}"))
    })
}
