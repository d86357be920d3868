package test

import (
	"os"
	"strings"

	"akasup.org/akasup/internal/api"
	"akasup.org/akasup/test/rig"
)

// What docs/security.md says of each unit, as arguments of test/probe.
var confinement = map[string]string{
	"akasupd": `+create:/var/lib/akasup +create:/run/akasup +packet: +read:/dev/rfkill
		-create:/etc -create:/var/lib -create:/run -create:/dev/shm -read:/home/user/key -read:/dev/ram0
		-udp:127.0.0.1:9 -unix:/run/akasup-handover.socket`,
	"akasup-networkmanager": `+unix:/run/akasup-handover.socket
		-create:/etc -create:/var/lib -create:/run -create:/tmp -create:/dev/shm -read:/home/user/key -read:/dev/ram0
		-read:/var/lib/akasup -read:/etc/credstore/akasup.pin -udp:127.0.0.1:9 -packet:`,
	"akasup-handover": `+read:/home/user/key +read:/dev/rfkill +write:/proc/sys/net/ipv4/conf/wlan0/drop_gratuitous_arp +packet:
		+unix:/run/akasup-handover.socket +unix:/run/pcscd/pcscd.comm
		-create:/etc -create:/var/lib -create:/run -create:/tmp -create:/var/tmp -create:/home/user -create:/dev -create:/dev/shm
		-write:/proc/sys/kernel/core_pattern -write:/sys/power/state
		-read:/dev/ram0 -write:/dev/ram0 -read:/dev/kmsg -read:/dev/mem -udp:127.0.0.1:9 -udp:[::1]:9 -udp:` + rig.APIP + `:9
		-read:/var/lib/akasup/networks.json -read:/run/akasup/pin-time -read:/etc/akasup/akasupd.toml -read:/etc/credstore/akasup.pin
		-read:/run/credentials/akasupd.service/akasup.pin -read:/proc/1/root/etc/credstore/akasup.pin -handle:
		-unix:/run/dbus/system_bus_socket -unix:/run/systemd/private -signal:1`,
}

func as(user string) string {
	return "setpriv --clear-groups --reuid=" + user + " --regid=" + user + " "
}

// confined has each unit run the probe, as a step of its reload and so in its own sandbox.
func (m *machine) confined() {
	rig.Do(m, "install -D %s/probe /usr/local/bin/probe", m.folder)
	rig.Do(m, "install -d -m 700 -o nobody /home/user")
	rig.Write(m, "/home/user/key")
	rig.Write(m, "/etc/credstore/akasup.pin", rightPIN)
	defer os.Remove("/etc/credstore/akasup.pin")
	for unit, attempts := range confinement {
		folder := "/run/systemd/system/" + unit + ".service.d"
		rig.Check(m, os.MkdirAll(folder, 0o755))
		defer os.RemoveAll(folder)
		rig.Write(m, folder+"/probe.conf", "[Service]", "ExecReload=", "ExecReload=/usr/local/bin/probe "+strings.Join(strings.Fields(attempts), " "))
	}
	rig.Do(m, "systemctl daemon-reload")
	rig.Do(m, "systemctl restart akasupd")
	for unit, attempts := range confinement {
		// Outside, all of it works. So it is the sandbox that refuses, and not a missing file.
		rig.Do(m, "/usr/local/bin/probe %s", strings.NewReplacer(" -", " +", "\t-", " +").Replace(attempts))
		if rig.Start(m, "systemctl reload %s", unit).Wait() != 0 {
			m.Errorf("%s: %s", unit, m.journal.Expect("probe: .*"))
		}
	}

	const (
		manager  = "busctl call org.freedesktop.NetworkManager /org/freedesktop/NetworkManager"
		ours     = "busctl call " + rootObject + "/networkmanager " + api.ManagerInterface + " Prepare say wlan0 0"
		takeName = "busctl call org.freedesktop.DBus /org/freedesktop/DBus org.freedesktop.DBus RequestName su fi.w1.wpa_supplicant1 4"
	)
	for command, refusal := range map[string]string{
		as("akasup") + takeName: "denied",
		as("akasup") + "busctl call " + theirRoot + " fi.w1.wpa_supplicant1 GetInterface s wlan0":                      "denied",
		as("akasup-nm") + manager + " org.freedesktop.NetworkManager DeactivateConnection o /":                         "denied",
		as("akasup-nm") + manager + "/Settings/1 org.freedesktop.NetworkManager.Settings.Connection GetSecrets s wifi": "denied",
		as("akasup-nm") + "akasupctl disconnect wlan0":                                                                 "polkit does not allow",
		asNobody + "busctl --address=unix:path=/run/akasup-handover.socket list":                                       "denied",
		asNobody + ours: "only akasup-networkmanager",
		ours:            "only akasup-networkmanager",
	} {
		wantText(m, failure(m, command), refusal)
	}
}
