package consume

import (
	"slices"

	"sigmawatch/internal/record"
)

// remember returns the replica's memory of a partition, which is empty unless it had the partition last.
func (d *Daemon) remember(name record.Partition) *partition {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.partitions[name] == nil {
		d.partitions[name] = newPartition(name, d.sources[name.Topic])
	}
	return d.partitions[name]
}

// remembered returns nil for a partition that is not in memory.
func (d *Daemon) remembered(name record.Partition) *partition {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.partitions[name]
}

func (d *Daemon) forgetAllBut(held []record.Partition) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for name, p := range d.partitions {
		if !slices.Contains(held, name) {
			delete(d.partitions, name)
			p.forget()
		}
	}
}
