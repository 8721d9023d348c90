package configs_test

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"sigmawatch/internal/config"
	"sigmawatch/internal/decode"
	"sigmawatch/internal/engine"
	"sigmawatch/internal/record"
)

type payment struct {
	second  int
	account string
	amount  float64
}

// alerts counts the anomalies that transactions.yaml raises, by rule and account.
func alerts(t *testing.T, payments []payment) map[string]int {
	cfg, err := config.Load("transactions.yaml", nil)
	if err != nil {
		t.Fatal(err)
	}
	slices.SortStableFunc(payments, func(a, b payment) int { return cmp.Compare(a.second, b.second) })
	counts := map[string]int{}
	for i := range cfg.Rules {
		format, err := decode.Compile(&cfg.Rules[i], nil)
		if err != nil {
			t.Fatal(err)
		}
		decoder, table := format.NewDecoder(), engine.NewTable(engine.NewRule(cfg.Rules[i].Settings()))
		for offset, p := range payments {
			value := fmt.Appendf(nil, `{"account_id":%q,"ts":%d,"amount":%.2f}`, p.account, 1772409600+p.second, p.amount)
			readings, _ := decoder.Decode(t.Context(), &record.Record{Value: value})
			for _, reading := range readings {
				from := record.Origin{Offset: int64(offset)}
				events, _, _ := table.Observe(&reading, from.Position(), &from, 0, nil)
				for _, event := range events {
					if event.Type == "anomaly" {
						counts[event.Rule+" "+event.Key]++
					}
				}
			}
		}
	}
	return counts
}

func TestThePaymentRulesCatchEachKindOfFault(t *testing.T) {
	const hour, day, today = 3600, 86400, 30 * 86400
	dice := rand.New(rand.NewPCG(1, 1))
	payments := []payment{{today, "new", 9000}, {today, "modest", 31.5}, {today, "0", 270}, {today, "1", 300}, {today + hour, "1", 410}}
	for i := range 3600 {
		payments = append(payments, payment{dice.IntN(today), fmt.Sprint(i % 40), 27 * math.Exp(0.5*dice.NormFloat64())})
	}
	for i := range 40 {
		payments = append(payments, payment{today + 7*i, "2", 1}, payment{today + 7*i, "new-card", 1})
	}
	for i := range 240 { // two fixed prices, of which one goes up
		payments = append(payments, payment{i * day / 8, "plan", 9.99 + float64(i/120)}, payment{i * day / 8, "rent", 1200})
	}
	for second := today; second < today+8*hour; second += 1 + dice.IntN(30) {
		if payments = append(payments, payment{second, "south", 20}); second < today+6*hour {
			payments = append(payments, payment{second, "north", 20})
		}
	}
	counts := alerts(t, payments)
	for _, caught := range []string{"payment-size new", "payment-size 0", "payment-spree 1", "payment-burst 2", "payment-burst new-card", "payments-stop north"} {
		if counts[caught] == 0 {
			t.Errorf("no alert of %s", caught)
		}
	}
	total := 0
	for _, count := range counts {
		total += count
	}
	if counts["payment-size plan"]+counts["payment-size modest"]+counts["payment-spree rent"]+counts["payments-stop south"] > 0 ||
		counts["payment-size rent"] > 3 || total > 60 {
		t.Errorf("too many alerts: %v", counts)
	}
	t.Log(total, counts)
}
