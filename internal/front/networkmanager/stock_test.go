package networkmanager

import (
	"context"
	"net"
	"testing"
	"time"
)

func TestSilentPrivateBusIsGivenUp(t *testing.T) {
	path := t.TempDir() + "/bus"
	silent, err := net.Listen("unix", path)
	if err != nil {
		t.Fatal(err)
	}
	defer silent.Close()
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
	defer cancel()
	var s stock
	defer s.drop()
	if _, err := s.dial(ctx, "unix:path="+path, time.Millisecond); err == nil || ctx.Err() != nil {
		t.Errorf("got %v, and %v", err, ctx.Err())
	}
}
