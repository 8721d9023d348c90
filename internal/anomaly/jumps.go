package anomaly

// jumps watches how far each reading lands from the ones just before it.
type jumps struct {
	watch
	local float64 // a short average that ignores one outlier, and leaps to the second on the same side
	tail  float64 // the share of jumps that pass tailZ
	side  side    // on which the latest jump was an outlier
}

type side uint8

const (
	neitherSide side = iota
	sideAbove
	sideBelow
)

// tame reports whether large jumps are about as rare as in Gaussian noise. Then z means what it says.
// Two are allowed for chance, which matters while the key is young.
func (j *jumps) tame(even float64) bool { return j.tail < tameShare+even+even }

// learn reports whether the jump to the reading was an outlier.
func (j *jumps) learn(t *trial) bool {
	jump := t.x - j.local
	now, inTail := neitherSide, 0.0
	if j.outlying(jump, t.tailBar()) {
		inTail = 1
	}
	if j.outlying(jump, t.bar) {
		if now = sideAbove; jump < 0 {
			now = sideBelow
		}
	}
	slow := larger(t.even, t.spread)
	j.tail += float64(slow * (inTail - j.tail))
	j.watch.learn(jump, slow, t.even, &t.lesson)

	switch now {
	case neitherSide:
		j.local += float64(larger(t.even, localWeight) * jump)
		j.side = neitherSide
	case j.side:
		j.local, j.side = t.x, neitherSide
	default:
		j.side = now
	}
	return now != neitherSide
}

func (j *jumps) fields(c *codec) {
	j.watch.fields(c)
	c.floats(&j.local, &j.tail)
	c.byte((*uint8)(&j.side))
}
