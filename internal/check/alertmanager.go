package check

import (
	"context"

	"sigmawatch/internal/alertmanager"
)

// reachAlertmanagers makes a step for each, since any of them may be away.
func (c *Checker) reachAlertmanagers() (steps []step) {
	for _, client := range c.alertmanagers {
		steps = append(steps, func(ctx context.Context) Report { return Report{reachAlertmanager(ctx, client)} })
	}
	return steps
}

func reachAlertmanager(ctx context.Context, client *alertmanager.Client) finding {
	if err := client.Ping(ctx); err != nil {
		return failed("alertmanager", "%v", err).with("Detection would go on, but this Alertmanager would tell nobody.")
	}
	switch hold, err := client.Hold(ctx); {
	case err != nil:
		return warned("alertmanager", "takes alerts, but does not show its routes: %v", err).
			with("An alert fires for at least %v. If group_wait or group_interval is longer, a short episode may reach nobody.", alertmanager.DefaultHold)
	case hold == alertmanager.MaxHold:
		return warned("alertmanager", "takes alerts at %s, but a route waits for %v or more", client.URL, hold).
			with("An alert fires for at least that long, and on a slower route a short episode may reach nobody.")
	default:
		return passed("alertmanager", "takes alerts at %s; by its routes, each fires for at least %v", client.URL, hold)
	}
}
