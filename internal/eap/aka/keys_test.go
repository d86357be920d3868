package aka_test

import (
	"bytes"
	"testing"

	"akasup.org/akasup/internal/base/hextest"
	"akasup.org/akasup/internal/base/secret"
	"akasup.org/akasup/internal/eap/aka"
)

type vector struct {
	Identity      string
	Name          string `json:"network_name"`
	AUTN, CK, IK  string
	CKPrime       string `json:"ck_prime"`
	IKPrime       string `json:"ik_prime"`
	KEncr         string `json:"k_encr"`
	KAut          string `json:"k_aut"`
	KRe           string `json:"k_re"`
	MSK, EMSK     string
	Group         aka.Group `json:"kdf_fs"`
	ServerPrivate string    `json:"server_private"`
	ServerPublic  string    `json:"server_public"`
	PeerPrivate   string    `json:"peer_private"`
	PeerPublic    string    `json:"peer_public"`
	Shared        string    `json:"shared_secret"`
}

func (v vector) check(t *testing.T, shared secret.Key) {
	t.Helper()
	ck, ik := aka.BindToNetwork(hextest.Bytes(v.CK), hextest.Bytes(v.IK), v.Name, [16]byte(hextest.Bytes(v.AUTN)))
	hextest.Equal(t, "CK'", ck, v.CKPrime)
	hextest.Equal(t, "IK'", ik, v.IKPrime)
	keys := aka.DerivePrime(ck, ik, v.Identity, shared)
	hextest.Equal(t, "K_encr", keys.Encr, v.KEncr)
	hextest.Equal(t, "K_aut", keys.Aut, v.KAut)
	hextest.Equal(t, "K_re", keys.Re, v.KRe)
	hextest.Equal(t, "MSK", keys.MSK, v.MSK)
	hextest.Equal(t, "EMSK", keys.EMSK, v.EMSK)
}

func TestRFC9048Vectors(t *testing.T) {
	cases := hextest.Cases[vector](t, "../../../testdata/aka-prime.json")
	if len(cases) != 4 {
		t.Fatalf("appendix D has 4 cases, the file %d", len(cases))
	}
	for _, v := range cases {
		v.check(t, nil)
	}
}

func TestForwardSecrecyVectors(t *testing.T) {
	for _, v := range hextest.Cases[vector](t, "../../../testdata/forward-secrecy.json") {
		t.Run(v.Group.String(), func(t *testing.T) {
			for _, side := range [][3]string{
				{v.PeerPrivate, v.PeerPublic, v.ServerPublic},
				{v.ServerPrivate, v.ServerPublic, v.PeerPublic},
			} {
				key, err := aka.NewEphemeral(v.Group, bytes.NewReader(hextest.Bytes(side[0])))
				if err != nil {
					t.Fatal(err)
				}
				hextest.Equal(t, "public key", key.Public().Data, side[1])
				shared, err := key.Agree(hextest.Bytes(side[2] + "0000")[:34])
				if err != nil {
					t.Fatal(err)
				}
				hextest.Equal(t, "shared secret", shared, v.Shared)
				v.check(t, shared)
			}
		})
	}
}

func TestP256ScalarOutOfRangeIsDrawnAgain(t *testing.T) {
	one := append(make([]byte, 31), 1)
	key, err := aka.NewEphemeral(aka.P256, bytes.NewReader(append(bytes.Repeat([]byte{0xff}, 32), one...)))
	if err != nil {
		t.Fatal(err)
	}
	hextest.Equal(t, "1*G", key.Public().Data, "036b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296")
}
