package rig

import (
	"github.com/twmb/franz-go/pkg/kadm"
)

// SetQuota limits the replicas of every scenario on this Kafka, which must be real, and spares the test's
// own clients. key is such as "producer_byte_rate". A limit of 0 lifts it.
func (s *Scenario) SetQuota(key string, limit float64) {
	s.t.Helper()
	results, err := s.Admin.AlterClientQuotas(s.Context(), []kadm.AlterClientQuotaEntry{{
		Entity: kadm.ClientQuotaEntity{{Type: "client-id", Name: new("sigmawatch")}},
		Ops:    []kadm.AlterClientQuotaOp{{Key: key, Value: limit, Remove: limit == 0}},
	}})
	Must(s.t, err)
	Must(s.t, results[0].Err)
	s.Await("the quota to apply", func() error {
		quotas, err := s.Admin.DescribeClientQuotas(s.Context(), false, nil)
		var found float64
		for _, quota := range quotas {
			for _, value := range quota.Values {
				if value.Key == key {
					found = value.Value
				}
			}
		}
		Must(s.t, err)
		return Want(found == limit, "%s is %v", key, found)
	})
}
