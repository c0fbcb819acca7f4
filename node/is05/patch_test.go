package is05

import (
	"net/netip"
	"reflect"
	"testing"
)

const oneLegSDP = "v=0\r\no=- 1 1 IN IP4 192.0.2.7\r\ns=-\r\nt=0 0\r\nm=video 5000 RTP/AVP 33\r\nc=IN IP4 232.1.1.1/32\r\n"

func receiver(legs int) Params {
	return NewParams(Receiver, []Leg{ReceiverLeg(), ReceiverLeg()}[:legs])
}

func apply(t *testing.T, params Params, patch Patch) Params {
	t.Helper()
	change, err := CheckPatch(params, patch)
	if err != nil {
		t.Fatal(err)
	}
	return change.Apply(params)
}

func TestAPatchChangesOnlyWhatItNames(t *testing.T) {
	const peer = "5709255c-c0ae-4e1e-99a0-e872e83e48e0"
	defaults := receiver(2)
	connected := apply(t, defaults, Patch{
		PeerID: Value(peer), TransportFile: Value(oneLegSDP), Legs: []Leg{{DestinationPort: Value[uint16](6000)}, {}},
		Activation: &Activation{Mode: Immediate, RequestedTime: "1:0", Time: 5},
	})
	if got := connected.Legs[0].Destination(); got != netip.MustParseAddrPort("232.1.1.1:6000") || connected.Legs[1].RTPEnabled.Get() {
		t.Errorf("the file and then transport_params give %+v", connected.Legs)
	}
	if connected.PeerID != peer || connected.Activation != (Activation{Mode: Immediate}) || !defaults.SameSettings(receiver(2)) {
		t.Errorf("got %+v from %+v", connected, defaults)
	}
	if same := apply(t, connected, Patch{}); !same.SameSettings(connected) || same.Activation != (Activation{}) {
		t.Errorf("an empty patch gives %+v", same)
	}
	for _, none := range []Param[string]{Null[string](), Value("")} {
		cleared := apply(t, connected, Patch{PeerID: none, TransportFile: Null[string]()})
		if cleared.PeerID != "" || cleared.Description() != nil || !reflect.DeepEqual(cleared.Legs, connected.Legs) {
			t.Errorf("null gives %+v", cleared)
		}
	}
}

func TestStoredParamsReadBackAndANewLegIsOff(t *testing.T) {
	want := apply(t, receiver(1), Patch{MasterEnable: Value(true), TransportFile: Value(oneLegSDP)})
	want.Activation = Activation{ScheduledRelative, "01:5", 1e9 + 7}
	stored := want.AppendJSON(nil, V11)
	if got, err := ParseParams(receiver(1), stored); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v\nwant %+v", got, err, want)
	}
	if got, err := ParseParams(receiver(2), stored); err != nil || got.Legs[0] != want.Legs[0] || got.Legs[1].RTPEnabled.Get() {
		t.Errorf("with a second leg: %+v, %v", got, err)
	}
}
