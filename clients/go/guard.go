package cleat

import (
	"sync"
	"time"
)

// Sightings older than this are dropped. A client that looks for its cluster tries each endpoint more often.
const sightingLifetime = 10 * time.Second

// clusterGuard keeps a client to the cluster that it first reached, since two clusters grant the same lock to two
// holders. Unless it is pinned, it follows a restore: when most endpoints answer for another cluster, and its own has
// been silent for a TTL.
type clusterGuard struct {
	settings *settings

	mutex                                sync.Mutex
	own                                  string
	others                               map[string]string
	heardAt, firstSighting, lastSighting time.Duration
}

// id is empty until a node has answered that hears a leader.
func (g *clusterGuard) id() string {
	g.mutex.Lock()
	defer g.mutex.Unlock()
	return g.own
}

// accepts is told that a node of this cluster has answered, and says whether its answer may be used.
func (g *clusterGuard) accepts(endpoint, id string) bool {
	g.mutex.Lock()
	own := either(g.own, id)
	if id != own && (g.settings.ClusterID != "" || !g.isTimeToMove(endpoint, id)) {
		g.mutex.Unlock()
		return false
	}
	g.own, g.heardAt, g.others = id, now(), nil
	g.mutex.Unlock()
	if id != own {
		g.settings.Logger.Printf("cleat: Cluster %s no longer answers, and most endpoints now lead to cluster %s. "+
			"This client has lost its locks, and goes on with that one. "+
			"To forbid that, pin it with ClusterID or CLEAT_CLUSTER_ID.", own, id)
	}
	return id == own
}

func (g *clusterGuard) isTimeToMove(endpoint, id string) bool {
	if g.others == nil || now()-g.lastSighting > sightingLifetime {
		g.others, g.firstSighting = map[string]string{}, now()
	}
	g.others[endpoint], g.lastSighting = id, now()
	count := 0
	for _, other := range g.others {
		if other == id {
			count++
		}
	}
	// Silence proves nothing while the cluster is not being asked. So unless every endpoint has answered for another
	// cluster, it is counted only from the first such answer.
	silentSince := g.firstSighting
	if len(g.others) == len(g.settings.Endpoints) {
		silentSince = g.heardAt
	}
	return 2*count > len(g.settings.Endpoints) && now()-silentSince >= g.settings.TTL
}
