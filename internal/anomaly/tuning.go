package anomaly

// The adaptive detector's constants. The behaviour tests and bench/nab show what changing one does.
const (
	// The weights of a new reading in the short averages.
	localWeight = 1.0 / 4
	levelWeight = 1.0 / 8
	noiseWeight = 1.0 / 32

	// spreadMemory is how many readings a variance remembers. A mean remembers 1/alpha.
	spreadMemory = 2000.0
	// recordMemory is how many readings it takes a record to fade most of the way to the mean.
	recordMemory = 8000.0
	// seasonMemory is how many visits an hour's slot remembers.
	seasonMemory = 8.0
	// For its first infancy readings a key has yet to show its range, so what it does twice is believed.
	infancy = 100

	// The greatest |z| that a variance, and an hour's slot, learn in full.
	spreadClamp = 3.0
	slotClamp   = 4.0

	// How far a record must be broken, and how far one reading can move it, as shares of the range
	// between the two records.
	recordMargin = 0.05
	wideMargin   = 0.25 // for jumps, and in the hour of a habit
	noiseMargin  = 0.01 // the noise's average moves in small steps
	recordReach  = 0.25

	// A key is tame while fewer than tameShare of its jumps pass tailZ. In Gaussian noise 0.27% do.
	tailZ     = 3.0
	tameShare = 0.015

	// Each signal is one more chance of a false alert, so each must pass a little more than the
	// threshold. The noise's own spread is skewed, and needs most.
	readingCaution = 1.05
	levelCaution   = 1.1
	noiseCaution   = 1.33

	// A spread that was taken from only n readings widens the threshold by about youth/n, as Student's t
	// does. Successive averages overlap, so they count for fewer.
	youth        = 6.0
	averageYouth = 24.0
)
