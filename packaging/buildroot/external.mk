include $(BR2_EXTERNAL_EVSE_AGENT_PATH)/evse-agent/evse-agent.mk
