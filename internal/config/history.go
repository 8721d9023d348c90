package config

import "fmt"

// ValidateHistory adds to ForReplay what it takes to read the rules' topics: neither Redis nor an output.
func (c *Config) ValidateHistory() error {
	var ps Problems
	c.Kafka.validateConnection(&ps)
	for i := range c.Rules {
		c.validateSource(&ps, fmt.Sprintf("rules[%d].", i), &c.Rules[i])
	}
	return ps.orNil()
}
