package decode

import (
	"math"
	"math/big"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
)

func TestValues(t *testing.T) {
	for value, want := range map[string]string{
		`"12.50"`: "k=12.5", `" +1e3 "`: "k=1000", `".5"`: "k=0.5", `1e-999`: "k=0", `0.30000000000000004`: "k=0.30000000000000004",
		`NaN`: "!non_finite: …", `"NAN"`: "!non_finite: …", `-Infinity`: "!non_finite: …", `"inf"`: "!non_finite: …", `1e999`: "!overflow: …",
		`"1,5"`: "!bad_value: …", `"0x10"`: "!bad_value: …", `"1_000"`: "!bad_value: …", `""`: "!bad_value: …", `"-"`: "!bad_value: …",
		`true`: "!bad_value: …is true, not a number", `[1]`: "!bad_value: …an array…", `{}`: "!bad_value: …an object…",
	} {
		expect(t, nil, "", keyed("k", `{"value":`+value+`}`), want)
	}
}

func TestBareNumbers(t *testing.T) {
	for value, want := range map[string]string{
		"21.5": "k=21.5", " -3\r\n": "k=-3", "+007.": "k=7", `"21.5"`: "k=21.5", `{"schema":{"type":"double"},"payload":2}`: "k=2",
		"nan": "!non_finite: …", "1e999": "!overflow: …", "21.5 C": "!malformed: …", "": "!malformed: …", `{"value":1}`: "!bad_value: …",
	} {
		expect(t, nil, "format: number", keyed("k", value), want)
	}
}

func checkNumber(t *testing.T, text string) {
	t.Helper()
	got, err := parseFloat([]byte(text))
	want, wantErr := strconv.ParseFloat(text, 64)
	if !strings.ContainsAny(text, "xX_") && ((err == nil) != (wantErr == nil) || math.Float64bits(got) != math.Float64bits(want)) {
		t.Fatalf("%q: got %v, %v; want %v, %v", text, got, err, want, wantErr)
	}
	canonical, ok := appendCanonical(nil, []byte(text))
	if !ok {
		return
	}
	exact, _ := new(big.Rat).SetString(text)
	if decimals, _ := exact.FloatPrec(); string(canonical) != exact.FloatString(decimals) {
		t.Fatalf("%q: canonical form %s, want %s", text, canonical, exact.FloatString(decimals))
	}
	var n decimal
	n.parse([]byte(text))
	shifted, fits := n.shifted(9)
	exact.Mul(exact, big.NewRat(1e9, 1))
	if whole := new(big.Int).Quo(exact.Num(), exact.Denom()); fits != (whole.BitLen() < 64) || fits && shifted != whole.Int64() {
		t.Fatalf("%q: shifted to %d, %v; want %v", text, shifted, fits, whole)
	}
}

func TestNumbersAreExact(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 20_000 {
		digits := strconv.FormatUint(random.Uint64()>>random.IntN(64), 10)
		point := random.IntN(len(digits) + 1)
		checkNumber(t, []string{"", "-"}[random.IntN(2)]+digits[:point]+"."+digits[point:]+[]string{"", "", "e-7", "E+3"}[random.IntN(4)])
	}
}

func FuzzNumber(f *testing.F) {
	for _, seed := range []string{"-0", "71.25", "9007199254740993", "1.2.3", "00.10e-2", "9223372036.854775808"} {
		f.Add(seed)
	}
	f.Fuzz(checkNumber)
}
