# Alerts show on Alertmanager's page. To be notified, give the receiver email_configs, slack_configs or the like.
route:
  receiver: page-only
  group_by: [alertname, rule]
receivers:
  - name: page-only
