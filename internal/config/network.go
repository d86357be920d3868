package config

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"akasup.org/akasup/internal/daemon"
	"akasup.org/akasup/internal/eap"
	"akasup.org/akasup/internal/netname"
	"akasup.org/akasup/internal/policy"
	"akasup.org/akasup/internal/userfile"
)

// readNetwork reads one [[network]] table, which follows those of earlier.
func readNetwork(t *userfile.Table, earlier []daemon.Profile) daemon.Profile {
	var (
		p  daemon.Profile
		ok bool
	)
	t.Require("name", `this network a name, such as "office"`)
	if p.Name, ok = t.String("name"); ok && strings.TrimSpace(p.Name) == "" {
		t.Errorf("name", "is empty")
	}
	if p.Interface, ok = t.String("interface"); ok {
		p.Interface = strings.TrimSpace(p.Interface)
		if err := checkInterfaceName(p.Interface); err != nil {
			t.Errorf("interface", "%v", err)
		}
	}
	if t.Has("ssid") {
		t.Errorf("ssid", "this version of akasupd cannot join Wi-Fi")
	} else {
		t.Require("interface", `the wired port, such as "eth0"`)
	}
	for _, other := range earlier {
		if p.Name != "" && other.Name == p.Name {
			t.Errorf("name", "an earlier network is called %q too; give each its own name", p.Name)
		}
		if p.Interface != "" && other.Interface == p.Interface {
			t.Errorf("interface", "network %q already has %q; a port takes one network", other.Name, p.Interface)
		}
	}

	p.Policy = readPolicy(t)
	if name, ok := t.String("network_name"); ok {
		p.NetworkName = new(netname.Name(strings.TrimSpace(name)))
	}
	p.FullOnly = !t.Bool("fast_reauthentication", true)
	p.Identity = readIdentity(t)
	return p
}

// checkInterfaceName applies the kernel's rule.
func checkInterfaceName(name string) error {
	bad := func(r rune) bool { return r == '/' || r == ':' || unicode.IsSpace(r) || !unicode.IsPrint(r) }
	if name == "" || len(name) > 15 || strings.ContainsFunc(name, bad) {
		return fmt.Errorf(`%.40q cannot be an interface's name, which has 1 to 15 characters and no space, slash or colon; `+
			`"ip link" lists them`, name)
	}
	return nil
}

var methodNames = map[string]eap.Type{"aka'": eap.AKAPrime, "aka-prime": eap.AKAPrime, "aka": eap.AKA, "sim": eap.SIM}

func readPolicy(t *userfile.Table) policy.Policy {
	p := policy.Default()
	if names, ok := userfile.Choices(t, "methods", "aka'", "aka-prime", "aka", "sim"); ok {
		p.Methods = nil
		for _, name := range names {
			if method := methodNames[name]; !slices.Contains(p.Methods, method) {
				p.Methods = append(p.Methods, method)
			}
		}
	}
	p.ForwardSecrecy = userfile.Choice(t, "forward_secrecy", p.ForwardSecrecy, policy.Prefer, policy.Require, policy.Off)
	p.NameMismatch = userfile.Choice(t, "name_mismatch", p.NameMismatch, policy.Warn, policy.Fail)
	p.IdentityPrivacy = userfile.Choice(t, "identity_privacy", p.IdentityPrivacy, policy.Prefer, policy.Require)

	switch {
	case len(p.Methods) == 0:
		t.Errorf("methods", `is empty; list at least one of "aka'", "aka", "sim"`)
	case len(p.Usable()) == 0:
		t.Errorf("methods", `%s rules out all of these; add "aka'"`, p.RulesOut(p.Methods[0]))
	}
	return p
}
