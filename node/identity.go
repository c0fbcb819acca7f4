package node

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/nmosnode/nmosnode/node/config"
)

// idSpace is the name space of node ids. Changing it would change every id.
var idSpace = uuid.MustParse("5b0e1c6a-3f0d-4d57-9a43-7c1f2e8b6d90")

// ID returns the node's UUID.
func (n *Node) ID() string { return n.id.String() }

// deriveID returns the UUID of one of the node's resources. It is the same for as long as the node's own is.
func (n *Node) deriveID(kind, name string) string {
	return uuid.NewSHA1(n.id, []byte(kind+"\x00"+name)).String()
}

// identify returns the configured id, or the stored one, or else one that derives from
// what tells this node from its neighbours and does not change between starts.
func (n *Node) identify(ctx context.Context, stored string) (uuid.UUID, error) {
	cfg := n.Config()
	if id, err := uuid.Parse(cmp.Or(cfg.ID, stored)); err == nil {
		return id, nil
	}
	listen, err := n.listenTrait(ctx)
	if err != nil {
		return uuid.UUID{}, err
	}
	hostname, _ := os.Hostname() // Without one, the address still tells hosts apart.
	traits := []string{hostname, cfg.Label, listen}

	// Such an address can be used once in each network namespace of a host.
	host, port, _ := net.SplitHostPort(listen)
	if addr, err := netip.ParseAddr(host); err != nil || addr.IsLoopback() || addr.IsUnspecified() {
		first := n.network.Load().Matches[0]
		traits = append(traits, first.Best().String())
		if !first.Best().IsValid() && cfg.StateDir == "" && cfg.Listen != "" {
			n.log.Warn(idsWillDiffer)
		}
	}
	if cfg.StateDir != "" {
		dir, _ := filepath.Abs(cfg.StateDir)
		traits = append(traits, dir)
	} else if port == "0" && cfg.Label == config.DefaultLabel {
		return uuid.NewRandom() // Nothing tells this node from the next.
	}
	return uuid.NewSHA1(idSpace, []byte(strings.Join(traits, "\x00"))), nil
}

const idsWillDiffer = "the ids derive from an address that is missing, and will differ on the next start; set id or state_dir"

// idGrace is how long the address of leg 1 is waited for once that keeps leg 2 off air.
const idGrace = time.Second

// listenTrait returns listen, or else the address of leg 1 with the default port. Without that address the ids will be
// others than with it. So it waits while no leg could run, unless the ids are about to be stored.
func (n *Node) listenTrait(ctx context.Context) (string, error) {
	if listen := n.Config().Listen; listen != "" {
		return listen, nil
	}
	storing := n.store != nil && n.store.Stats().Err == nil
	for grace := idGrace; ; n.refreshNetwork() {
		matches := n.network.Load().Matches
		if addr := matches[0].Best(); addr.IsValid() {
			return netip.AddrPortFrom(addr, config.DefaultPort).String(), nil
		}
		if storing || grace <= 0 {
			if !storing {
				n.log.Warn(idsWillDiffer)
			}
			return matches[0].Spec, nil
		}
		if matches[len(matches)-1].Present {
			grace -= waitingInterval
		}
		select {
		case <-ctx.Done():
			return "", ctx.Err()
		case <-time.After(waitingInterval):
		}
	}
}
