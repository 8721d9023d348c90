package fetch

// allowance is how large a response to ask of one broker. Under a fetch quota a broker sends nothing rather
// than an answer that would pass the quota. While other readers use part of it, a large one never fits.
type allowance struct {
	halvings int
	refused  bool // the last fetch
}

const mostHalvings = 7 // to about one batch of a producer with the default settings

func (a *allowance) bytes() int32 { return responseBytes >> a.halvings }

// note takes a fetch's outcome. A single refusal proves nothing: the quota may have been used up.
func (a *allowance) note(throttled, gotRecords bool) {
	switch {
	case throttled && !gotRecords:
		if a.refused {
			a.halvings = min(a.halvings+1, mostHalvings)
		}
		a.refused = true
	case gotRecords:
		if !a.refused {
			a.halvings = max(a.halvings-1, 0)
		}
		a.refused = false
	}
}
