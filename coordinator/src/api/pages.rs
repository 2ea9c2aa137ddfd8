//! The dashboard and the API's reference, which are compiled in. They hold no data, and so need no token.

use axum::{Router, http::header, routing::get};

/// The Content Security Policy: nothing loads from other origins, and no text on a page can run as
/// a script.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' blob:; \
    media-src 'self' blob:; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'";

macro_rules! assets {
    ($($name:literal)*) => {
        [$((concat!("/assets/", $name), $name, include_str!(concat!("../../dashboard/", $name)))),*]
    };
}

pub fn router<S: Clone + Send + Sync + 'static>() -> Router<S> {
    let pages = [
        (
            "/",
            "index.html",
            include_str!("../../dashboard/index.html"),
        ),
        (
            "/docs",
            "docs.html",
            include_str!("../../dashboard/docs.html"),
        ),
    ];
    let assets = assets!(
        "api.js" "app.js" "curves.js" "delete.js" "docs.js" "dom.js" "format.js" "icon.svg" "job.js"
        "jobs.js" "link.js" "player.js" "player-manifest.js" "player-stream.js" "style.css"
        "submit.js" "tracks.js" "waterfall.js" "workers.js"
    );
    let add = |router: Router<S>, (path, name, text): (_, &str, &'static str)| {
        let kind = match name.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/javascript; charset=utf-8",
        };
        let headers = [
            (header::CONTENT_TYPE, kind),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::CACHE_CONTROL, "no-cache"),
        ];
        router.route(path, get(async move || (headers, text)))
    };
    pages.into_iter().chain(assets).fold(Router::new(), add)
}
