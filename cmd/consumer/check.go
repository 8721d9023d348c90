package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"sigmawatch/internal/check"
	"sigmawatch/internal/config"
)

func newCheckCommand(a *app) *cobra.Command {
	var path string
	var offline bool
	command := &cobra.Command{
		Use:   "check --config FILE",
		Short: "Try the configuration against Kafka and Redis",
		Long: `Validate the configuration, then try Kafka, the topics, the schema registry, Redis and the stored
state, and show what each rule makes of its topic's latest records.

It joins no group, commits nothing and creates nothing, so it is safe beside a running daemon.
Exit status: 0 if nothing failed (warnings allowed), 1 if something did, 2 for a wrong configuration.`,
		Example: `  consumer check --config configs/sensors.yaml
  consumer check --config configs/sensors.yaml --offline`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			cfg, err := a.loadConfig(path, config.ForRun, nil)
			if err != nil {
				return err
			}
			checker, err := check.New(cfg)
			if err != nil {
				return err
			}
			defer checker.Close()
			var report check.Report
			if !offline {
				report = checker.Run(command.Context())
			} else if report, err = checker.Offline(); err != nil {
				return err
			}
			if _, err := fmt.Fprint(a.stdout, report); err != nil {
				return err
			}
			return report.Err()
		},
	}
	configFlag(command, &path)
	command.Flags().BoolVar(&offline, "offline", false, "stop after the configuration and its schema files")
	return command
}
