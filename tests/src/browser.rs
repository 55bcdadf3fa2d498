//! A headless Chromium, driven through `chromedriver`.

use std::process::Command;

use serde_json::{Value, json};

use crate::programs::parse_json;
use crate::{Lab, Process, run, run_with_input, wait_until};

/// Elements are named by CSS selectors. It accepts any certificate, and closes when dropped.
pub struct Browser {
    session: String,
    _driver: Process,
}

impl Browser {
    /// Starts a browser that can reach nothing but the lab.
    pub fn start(lab: &Lab) -> Self {
        let mut command = Command::new("chromedriver");
        let mut driver =
            Process::start(command.arg("--port=0").env("HOME", lab.folder()).env("TMPDIR", lab.folder()));
        let port: String = driver.wait_line("started successfully").matches(char::is_numeric).collect();
        let sessions = format!("http://127.0.0.1:{port}/session");
        // Chromium's sandbox does not start under root, which tests are in their namespace.
        let args =
            ["--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-proxy-server"];
        let wanted = json!({"acceptInsecureCerts": true, "goog:chromeOptions": {"args": args}});
        let session = post(&sessions, &json!({"capabilities": {"alwaysMatch": wanted}}));
        let id = session["sessionId"].as_str().expect("a session id");
        let browser = Self { session: format!("{sessions}/{id}"), _driver: driver };
        browser.resize(1200, 900);
        browser
    }

    /// Loads a page.
    pub fn open(&self, url: &str) {
        self.post("url", &json!({"url": url}));
    }

    /// Sets the window's size in pixels.
    pub fn resize(&self, width: u32, height: u32) {
        self.post("window/rect", &json!({"width": width, "height": height}));
    }

    /// Runs the body of a JavaScript function in the page, and gives what it returns.
    pub fn script(&self, body: &str) -> Value {
        self.post("execute/sync", &json!({"script": body, "args": []}))
    }

    /// The visible text of each element that matches now.
    pub fn texts(&self, selector: &str) -> Vec<String> {
        let all = format!("document.querySelectorAll({})", json!(selector));
        let body = format!(
            "return [...{all}].filter(e => e.checkVisibility()).map(e => e.innerText ?? e.textContent)"
        );
        serde_json::from_value(self.script(&body)).expect("a list of texts")
    }

    /// Waits until a visible element matches and contains `text`, and returns all its text.
    #[track_caller]
    pub fn wait_text(&self, selector: &str, text: &str) -> String {
        wait_until(&format!("{text:?} in {selector}"), || {
            self.texts(selector).into_iter().find(|shown| shown.contains(text))
        })
    }

    /// Waits for the element, and clicks it.
    #[track_caller]
    pub fn click(&self, selector: &str) {
        self.post(&format!("element/{}/click", self.element(selector)), &json!({}));
    }

    /// Waits for the field, and types `text` in place of its content.
    #[track_caller]
    pub fn fill(&self, selector: &str, text: &str) {
        let element = self.element(selector);
        self.post(&format!("element/{element}/clear"), &json!({}));
        self.post(&format!("element/{element}/value"), &json!({"text": text}));
    }

    /// The errors that the console has shown since the last call.
    pub fn errors(&self) -> Vec<String> {
        let entries = self.post("se/log", &json!({"type": "browser"}));
        let severe = entries.as_array().into_iter().flatten().filter(|entry| entry["level"] == "SEVERE");
        severe.map(|entry| entry["message"].to_string()).collect()
    }

    /// Saves the window as `NAME.png` in the folder `EVSE_AGENT_SCREENSHOTS`, if that is set.
    pub fn screenshot(&self, name: &str) {
        let Some(folder) = std::env::var_os("EVSE_AGENT_SCREENSHOTS") else { return };
        let answer = run(curl().arg(format!("{}/screenshot", self.session))).json();
        let mut decode = Command::new("sh");
        decode.args(["-c", r#"base64 -d >"$1/$2.png""#, "sh"]).arg(folder).arg(name);
        run_with_input(&mut decode, answer["value"].as_str().expect("an image").as_bytes()).success();
    }

    #[track_caller]
    fn element(&self, selector: &str) -> String {
        self.wait_text(selector, "");
        let found = self.post("element", &json!({"using": "css selector", "value": selector}));
        let id = found.as_object().and_then(|reference| reference.values().next()?.as_str());
        id.expect("an element reference").to_owned()
    }

    fn post(&self, path: &str, body: &Value) -> Value {
        post(&format!("{}/{path}", self.session), body)
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Killing the driver alone would leave Chromium running.
        run(curl().args(["--request", "DELETE", &self.session]));
    }
}

fn curl() -> Command {
    let mut curl = Command::new("curl");
    curl.args(["--silent", "--show-error", "--fail-with-body", "--noproxy", "*", "--max-time", "120"]);
    curl
}

fn post(url: &str, body: &Value) -> Value {
    let answer = run_with_input(curl().args(["--json", "@-", url]), body.to_string().as_bytes());
    parse_json(&answer.success())["value"].take()
}
