//! The page's paths, and the headers that protect it.

use std::sync::Arc;

use axum::{
    Router,
    http::{HeaderValue, header},
    middleware::map_response,
    response::Response,
    routing::get,
};

use super::{StatusPage, detail, overview};

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// The path, type and text of each file.
const FILES: [(&str, &str, &str); 11] = [
    ("/", "text/html; charset=utf-8", include_str!("assets/index.html")),
    ("/page/style.css", "text/css; charset=utf-8", include_str!("assets/style.css")),
    ("/page/icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
    ("/page/main.js", SCRIPT, include_str!("assets/main.js")),
    ("/page/banners.js", SCRIPT, include_str!("assets/banners.js")),
    ("/page/charts.js", SCRIPT, include_str!("assets/charts.js")),
    ("/page/detail.js", SCRIPT, include_str!("assets/detail.js")),
    ("/page/overview.js", SCRIPT, include_str!("assets/overview.js")),
    ("/page/promises.js", SCRIPT, include_str!("assets/promises.js")),
    ("/page/show.js", SCRIPT, include_str!("assets/show.js")),
    ("/page/trace.js", SCRIPT, include_str!("assets/trace.js")),
];

/// Nothing from elsewhere, nothing inline, and no way for a script to turn text into markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

pub(crate) fn routes(page: StatusPage) -> Router {
    let page = Arc::new(page);
    let mut router = Router::new()
        .route(
            "/page/overview",
            get(overview::answer).with_state((page.clone(), overview::Caches::default())),
        )
        .route("/page/client", get(detail::answer).with_state(page));
    for (path, kind, text) in FILES {
        router = router.route(path, get(([(header::CONTENT_TYPE, kind)], text)));
    }
    router.route_layer(map_response(protect))
}

async fn protect(mut response: Response) -> Response {
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
