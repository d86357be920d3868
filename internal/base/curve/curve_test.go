package curve

import (
	"crypto/elliptic"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestPointsAreReadAsCryptoEllipticDoes(t *testing.T) {
	random, valid := rand.NewChaCha8([32]byte{}), 0
	for i := range 200 {
		point := make([]byte, 33)
		_, _ = random.Read(point)
		if point[0] = byte(1 + i%4); i < 4 { // x is past the prime
			copy(point[1:], slices.Repeat([]byte{0xff}, 32))
		}
		x, y := elliptic.UnmarshalCompressed(elliptic.P256(), point)
		key, err := P256.parse(point)
		if (err == nil) != (x != nil) || x != nil && !slices.Equal(key.Bytes()[33:], y.FillBytes(make([]byte, 32))) {
			t.Errorf("%x: %v", point, err)
		} else if x != nil {
			valid++
		}
	}
	if valid < 20 {
		t.Errorf("only %d points", valid)
	}
}
