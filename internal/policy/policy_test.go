package policy

import (
	"slices"
	"testing"

	"akasup.org/akasup/internal/eap"
)

func TestDemandsRuleOutOlderMethods(t *testing.T) {
	all := []eap.Type{eap.SIM, eap.AKAPrime, eap.AKA}
	for _, c := range []struct {
		policy Policy
		want   []eap.Type
	}{
		{Default(), []eap.Type{eap.AKAPrime, eap.AKA}},
		{Policy{Methods: all, ForwardSecrecy: Off, NameMismatch: Warn}, all},
		{Policy{Methods: all, ForwardSecrecy: Require}, []eap.Type{eap.AKAPrime}},
		{Policy{Methods: all, NameMismatch: Fail}, []eap.Type{eap.AKAPrime}},
		{Policy{Methods: []eap.Type{eap.AKA}, NameMismatch: Fail}, nil},
	} {
		if got := c.policy.Usable(); !slices.Equal(got, c.want) {
			t.Errorf("%+v leaves %v, want %v", c.policy, got, c.want)
		}
	}
}
