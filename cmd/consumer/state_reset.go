package main

import (
	"context"

	"github.com/spf13/cobra"

	"sigmawatch/internal/config"
)

func newStateResetCommand(a *app) *cobra.Command {
	var (
		which    keyFlags
		all, yes bool
	)
	command := &cobra.Command{
		Use:   "reset (KEY | --rule NAME | --all) --config FILE",
		Short: "Forget a key, a rule, or all that the group has learned",
		Long: `Forget what was learned. Offsets stay, so learning starts afresh with the next record, and nothing
alerts until it has warmed up again. "consumer state export" makes a backup.

A KEY can be reset while the group runs: the command returns once its replica has forgotten it for good,
and an open episode ends with a "resolved" event. --rule alone and --all need the group stopped.
In a stopped group an episode ends without an event.`,
		Example: `  consumer state reset pump-07 --config sensors.yaml
  consumer state reset --rule temperature --config sensors.yaml
  consumer state reset --all --config sensors.yaml --yes`,
		// The widest reset has a flag of its own, so that a script's empty variable cannot ask for it.
		Args: func(command *cobra.Command, args []string) error {
			switch named := len(args) > 0 || which.rule != ""; {
			case command.Flags().Changed("rule") && which.rule == "":
				return usagef("--rule needs a NAME")
			case all && named:
				return usagef("--all goes with neither a KEY nor --rule")
			case !all && !named, which.base64 && len(args) == 0:
				return usagef("say what to forget: a KEY, --rule NAME, or --all for the whole group")
			default:
				return cobra.MaximumNArgs(1)(command, args)
			}
		},
	}
	which.addTo(command)
	command.Flags().BoolVar(&all, "all", false, "every key of every rule")
	yesFlag(command, &yes)
	a.stateAction(command, config.ForRun, func(ctx context.Context, call *stateCall, args []string) error {
		if len(args) == 0 {
			return call.report(call.ResetRule(ctx, guard{call, yes}, which.rule))
		}
		spellings, err := which.spellings(args[0])
		if err != nil {
			return err
		}
		return call.report(call.ResetKey(ctx, guard{call, yes}, which.rule, spellings...))
	})
	return command
}
