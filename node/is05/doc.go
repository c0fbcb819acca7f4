// Package is05 is the model of AMWA IS-05 for RTP: the parameters of /staged and /active, their
// constraints, and the patches that change them. It knows no network and no node.
package is05
