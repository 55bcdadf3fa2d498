# Builds the last commit of the checkout that this file lies in. Buildroot fetches the crates only for a
# download, so the checkout is named as a Git repository and not as a local folder.
EVSE_AGENT_CHECKOUT = $(realpath $(BR2_EXTERNAL_EVSE_AGENT_PATH)/../..)
EVSE_AGENT_VERSION := $(shell git -C $(EVSE_AGENT_CHECKOUT) rev-parse HEAD)
EVSE_AGENT_SITE = file://$(EVSE_AGENT_CHECKOUT)
EVSE_AGENT_SITE_METHOD = git
EVSE_AGENT_LICENSE = MIT or Apache-2.0
EVSE_AGENT_LICENSE_FILES = LICENSE-MIT LICENSE-APACHE

EVSE_AGENT_CARGO_BUILD_OPTS = --package evse-agent --no-default-features \
	--features "$(call qstrip,$(BR2_PACKAGE_EVSE_AGENT_FEATURES))"
# Buildroot strips the program on the target, and this keeps its symbols in the build folder.
EVSE_AGENT_CARGO_ENV = CARGO_PROFILE_RELEASE_STRIP=false CARGO_PROFILE_RELEASE_DEBUG=line-tables-only

# The usual `cargo install` does not work at the top of a workspace.
define EVSE_AGENT_INSTALL_TARGET_CMDS
	$(INSTALL) -D -m 0755 -t $(TARGET_DIR)/usr/bin \
		$(@D)/target/$(RUSTC_TARGET_NAME)/$(if $(BR2_ENABLE_DEBUG),debug,release)/evse-agent
	$(INSTALL) -D -m 0644 -t $(TARGET_DIR)/etc/evse-agent $(@D)/packaging/config.toml
endef

define EVSE_AGENT_INSTALL_INIT_SYSTEMD
	$(INSTALL) -D -m 0644 -t $(TARGET_DIR)/usr/lib/systemd/system $(@D)/packaging/evse-agent.service
endef

define EVSE_AGENT_USERS
	evse-agent -1 evse-agent -1 * - - - SLAC daemon
endef

$(eval $(cargo-package))
