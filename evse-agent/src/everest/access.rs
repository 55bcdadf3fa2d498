//! The login and the certificates for the broker. Their files are read at each connection, so they can be renewed.

use std::path::Path;

use rumqttc::MqttOptions;
use zeroize::Zeroizing;

use super::Config;

const MAX_PASSWORD_BYTES: usize = 16 << 10;

impl Config {
    /// Refuses a login or TLS settings that cannot work.
    pub(crate) fn check_access(&self) -> Result<(), String> {
        self.mqtt_options("check").map(drop).map_err(|problem| format!("in [everest], {problem}"))
    }

    pub(super) fn mqtt_options(&self, client_id: &str) -> Result<MqttOptions, String> {
        let mut options =
            MqttOptions::new(client_id, self.broker.host.trim_matches(['[', ']']), self.broker.port);
        let password = self.password_file.as_deref().map(read_password).transpose()?;
        if let Some(username) = &self.username {
            options.set_credentials(username, password.unwrap_or_default().as_str());
        } else if password.is_some() {
            return Err("password_file needs a username".into());
        }
        if self.broker.uses_tls {
            options.set_transport(self.tls()?);
        } else if self.ca_file.is_some() || self.client_certificate.is_some() || self.client_key.is_some() {
            return Err("certificates are for TLS: write the broker as mqtts://HOST:PORT".into());
        }
        Ok(options)
    }

    #[cfg(not(feature = "mqtt-tls"))]
    fn tls(&self) -> Result<rumqttc::Transport, String> {
        Err("mqtts:// needs the cargo feature mqtt-tls, which this build of evse-agent leaves out".into())
    }

    #[cfg(feature = "mqtt-tls")]
    fn tls(&self) -> Result<rumqttc::Transport, String> {
        let ca_file = self
            .ca_file
            .as_deref()
            .ok_or("mqtts:// needs ca_file, with the certificate of the broker's CA")?;
        let mut roots = rustls::RootCertStore::empty();
        for certificate in mtls::load_certificates(ca_file).map_err(|error| format!("ca_file {error}"))? {
            roots.add(certificate).map_err(|error| format!("ca_file {}: {error}", ca_file.display()))?;
        }
        let builder = rustls::ClientConfig::builder_with_provider(mtls::provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?
            .with_root_certificates(roots);
        let config = match (&self.client_certificate, &self.client_key) {
            (Some(certificate), Some(key)) => {
                let credentials =
                    mtls::Credentials::load(certificate, key).map_err(|error| error.to_string())?;
                builder.with_client_cert_resolver(credentials.resolver())
            }
            (None, None) => builder.with_no_client_auth(),
            _ => return Err("client_certificate and client_key go together".into()),
        };
        Ok(rumqttc::Transport::tls_with_config(config.into()))
    }
}

fn read_password(path: &Path) -> Result<Zeroizing<String>, String> {
    let text = textfile::read(path, MAX_PASSWORD_BYTES).map(Zeroizing::new);
    let text = text.map_err(|error| format!("cannot read password_file {}: {error}", path.display()))?;
    let mut lines = text.lines().filter(|line| !line.trim().is_empty());
    let (Some(password), None) = (lines.next(), lines.next()) else {
        return Err(format!("password_file {} must hold the password as its only line", path.display()));
    };
    Ok(Zeroizing::new(password.into()))
}
