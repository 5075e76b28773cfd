//! Who is calling, and what each kind of caller may do.

use axum::extract::{Request, State};
use axum::http::{Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use crate::control::protocol::{self, Report};
use crate::daemon::Handle;
use crate::transport::http::{self, ApiError};
use crate::transport::keys::Caller;

/// Runs before any body is read. It decides by method, so that a new route is guarded from the start.
pub async fn guard(State(handle): State<Handle>, mut request: Request, next: Next) -> Response {
    match admit(&handle, &request) {
        Ok(caller) => {
            request.extensions_mut().insert(caller);
            next.run(request).await
        }
        Err(problem) => problem.into_response(),
    }
}

pub fn admit(handle: &Handle, request: &Request) -> Result<Caller, ApiError> {
    let Some(keys) = handle.keys() else {
        return http::refuse_foreign_pages(request.headers()).map(|()| Caller::Local);
    };
    let given = request
        .headers()
        .get(header::AUTHORIZATION)
        .and_then(|value| value.to_str().ok()?.split_once(' '));
    let caller = given
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .and_then(|(_, token)| keys.caller(token.trim().as_bytes()));
    let caller = caller.ok_or(ApiError::new(
        StatusCode::UNAUTHORIZED,
        "give a valid token as `Authorization: Bearer TOKEN`",
    ))?;
    let only_reads = matches!(*request.method(), Method::GET | Method::HEAD);
    let refusal = match caller {
        Caller::Reader if !only_reads => "this takes an operator's token",
        Caller::Site(_) if only_reads || request.uri().path() != protocol::REPORTS_ROUTE => {
            "a site's key serves only to report"
        }
        _ => return Ok(caller.clone()),
    };
    Err(ApiError::new(StatusCode::FORBIDDEN, refusal))
}

/// A site speaks only for itself, and only a site speaks as its agent.
pub fn check_report(caller: &Caller, report: &Report) -> Result<(), ApiError> {
    let refusal = match caller {
        Caller::Site(site) if *site != report.site => format!("this is the key of site {site:?}"),
        Caller::Operator(_) if report.agent.is_some() => {
            "only a site's own key may give its agent's status".into()
        }
        _ => return Ok(()),
    };
    Err(ApiError::new(StatusCode::FORBIDDEN, refusal))
}
