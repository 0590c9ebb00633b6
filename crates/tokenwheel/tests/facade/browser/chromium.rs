//! Just enough of WebDriver.

use std::time::{Duration, Instant};

use serde_json::{Value, json};
use test_servers::Chromedriver;

pub(crate) struct Chromium {
    session: String,
}

impl Chromium {
    pub(crate) fn start(driver: &Chromedriver, profile: &str, more: &[&str]) -> Self {
        let mut arguments = driver.browser_arguments(profile);
        arguments.extend(more.iter().map(|it| it.to_string()));
        let wanted = json!({ "alwaysMatch": { "goog:chromeOptions": { "args": arguments } } });
        let root = Self { session: format!("http://127.0.0.1:{}/session", driver.port()) };
        let id = root.call("POST", "", json!({ "capabilities": wanted }))["sessionId"].take();
        Self { session: format!("{}/{}", root.session, id.as_str().unwrap()) }
    }

    /// Closes it as a user would, so that it saves its profile.
    pub(crate) fn quit(self) {
        self.call("DELETE", "", Value::Null);
    }

    pub(crate) fn call(&self, method: &str, path: &str, body: Value) -> Value {
        self.attempt(method, path, body).unwrap_or_else(|error| panic!("{path}: {error}"))
    }

    fn attempt(&self, method: &str, path: &str, body: Value) -> Result<Value, Value> {
        let request =
            ureq::http::Request::builder().method(method).uri(self.session.clone() + path);
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false);
        let agent = config.build().new_agent();
        let mut response = match body {
            Value::Null => agent.run(request.body(()).unwrap()),
            body => agent.run(request.body(body.to_string()).unwrap()),
        }
        .unwrap();
        let mut answer: Value =
            serde_json::from_slice(&response.body_mut().read_to_vec().unwrap()).unwrap();
        let value = answer["value"].take();
        if response.status().is_success() { Ok(value) } else { Err(value) }
    }

    pub(crate) fn open(&self, url: &str) {
        self.call("POST", "/url", json!({ "url": url }));
    }

    pub(crate) fn url(&self) -> String {
        self.call("GET", "/url", Value::Null).as_str().unwrap().to_owned()
    }

    pub(crate) fn evaluate(&self, expression: &str) -> Value {
        self.call("POST", "/execute/sync", script(expression))
    }

    pub(crate) fn text(&self) -> String {
        self.evaluate("document.body.innerText").as_str().unwrap().to_owned()
    }

    pub(crate) fn wait_until(&self, expression: &str) {
        let deadline = Instant::now() + Duration::from_secs(90);
        while self.attempt("POST", "/execute/sync", script(expression)) != Ok(true.into()) {
            assert!(Instant::now() < deadline, "never true: {expression}");
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    fn on_element(&self, selector: &str, action: &str, body: Value) {
        let found =
            self.call("POST", "/element", json!({ "using": "css selector", "value": selector }));
        let id = found.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.call("POST", &format!("/element/{id}/{action}"), body);
    }

    pub(crate) fn type_into(&self, selector: &str, text: &str) {
        self.on_element(selector, "clear", json!({}));
        self.on_element(selector, "value", json!({ "text": text }));
    }

    pub(crate) fn click(&self, selector: &str) {
        self.on_element(selector, "click", json!({}));
    }

    /// Clicks, and waits for the next page.
    pub(crate) fn submit(&self, selector: &str) {
        self.evaluate("window.isOld = true");
        self.click(selector);
        self.wait_until("!window.isOld && document.readyState == 'complete'");
    }
}

fn script(expression: &str) -> Value {
    json!({ "script": format!("return {expression}"), "args": [] })
}
