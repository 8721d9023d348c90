package demo

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"sigmawatch/internal/broker"
)

const (
	sensors  = 8
	accounts = 5
	tick     = 100 * time.Millisecond // every sensor reports, one account pays, and each shop takes three orders
	history  = 600                    // ticks that are sent at once, so that the rules have warmed up
)

// The script, in ticks. It repeats, with the parts going to other sensors.
const (
	spikeAt      = 5
	oddPaymentAt = 12
	newLevelAt   = 19
	cardTestAt   = 26
	overheatAt   = 33
	overheatFor  = 40
	cardTestFor  = 5
	quietShopFor = 70
	stuckFor     = 110
	silentFor    = 80
	scriptLength = 450
)

// fleet is the simulated sensors, accounts and shops.
type fleet struct {
	random *rand.Rand
	shifts [sensors]float64
	last   [sensors]float64
}

func newFleet() *fleet { return &fleet{random: rand.New(rand.NewPCG(1, 1))} }

// runFleet produces until ctx ends.
func runFleet(ctx context.Context, kafka *broker.Client) error {
	f, began := newFleet(), time.Now()
	due := time.NewTicker(tick)
	defer due.Stop()
	for step := -history; ; {
		var messages []broker.Message
		for ; time.Duration(step)*tick <= time.Since(began); step++ {
			messages = append(messages, f.step(step, began.Add(time.Duration(step)*tick))...)
		}
		if err := kafka.Publish(ctx, messages); err != nil && ctx.Err() == nil {
			return fmt.Errorf("the fleet cannot produce: %w", err)
		}
		select {
		case <-due.C:
		case <-ctx.Done():
			return nil
		}
	}
}

// step returns the records of one tick. History, before step 0, is calm.
func (f *fleet) step(step int, now time.Time) (messages []broker.Message) {
	round, cue := step/scriptLength, step%scriptLength
	if step < 0 {
		cue = scriptLength
	}
	add := func(topic, keyField, key, valueField string, value float64) {
		messages = append(messages, broker.Message{
			Topic: topic, Partition: broker.ByKey, Key: []byte(key),
			Value: fmt.Appendf(nil, `{%q:%q,"ts":%q,%q:%.2f}`, keyField, key, now.UTC().Format("2006-01-02T15:04:05.000Z"), valueField, value),
		})
	}
	for i := range sensors {
		if value, reports := f.sense(i, (i+round)%sensors, cue); reports {
			add("sensors", "sensor_id", fmt.Sprintf("pump-%02d", i+1), "value", value)
		}
	}
	account := (step + history) % accounts
	amount := 20 * float64(account+1) * math.Exp(0.4*f.random.NormFloat64())
	if cue == oddPaymentAt+round%accounts {
		amount *= 80
	}
	add("transactions", "account_id", fmt.Sprint("acct-", 1001+account), "amount", amount)
	for i := 0; i < 8 && cue >= cardTestAt && cue < cardTestAt+cardTestFor; i++ {
		add("transactions", "account_id", fmt.Sprint("acct-", 1001+(round+4)%accounts), "amount", 1)
	}
	for i, shop := range []string{"shop-north", "shop-south"} {
		for order := 0; order < 3 && (i != round%2 || cue >= quietShopFor); order++ {
			add("orders", "shop", shop, "total", 25)
		}
	}
	return messages
}

// sense is a sensor's reading, when it plays a part of the script.
func (f *fleet) sense(sensor, part, cue int) (value float64, reports bool) {
	value = 60 + 3*float64(sensor) + f.shifts[sensor] + f.random.NormFloat64()
	switch {
	case part == 0 && cue == spikeAt:
		value += 18
	case part == 1 && cue == newLevelAt:
		f.shifts[sensor] -= 8
	case part == 2 && cue < stuckFor:
		value = f.last[sensor]
	case part == 3 && cue < silentFor:
		return 0, false
	case part == 4 && cue >= overheatAt && cue < overheatAt+overheatFor:
		value = 120 + f.random.NormFloat64()
	}
	f.last[sensor] = value
	return value, true
}
