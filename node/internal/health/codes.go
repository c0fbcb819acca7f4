package health

import "github.com/nmosnode/nmosnode/node/status"

// grade is how bad a problem is. That of one leg counts as partial at most, unless the other leg is as bad.
type grade uint8

const (
	// advice harms nothing yet, and leaves the domain healthy.
	advice grade = iota
	// partial makes the domain partially healthy: the media is whole or usable, but not as it should be.
	partial
	// unhealthy means that the media which flows is damaged.
	unhealthy
	// stopped means that no media flows.
	stopped
)

// row is what a code means.
type row struct {
	domain status.Domain
	grade  grade
}

// codes has a row for every kind of problem. A code is for ever, and docs/monitoring.md lists it.
var codes = map[status.ProblemCode]row{
	status.ProblemInterface: {status.DomainLink, stopped},
	codeMTU:                 {status.DomainLink, advice},

	status.ProblemSocket: {status.DomainConnection, stopped},
	status.ProblemLoop:   {status.DomainConnection, stopped},
	status.ProblemOutput: {status.DomainConnection, unhealthy},
	codeNoPackets:        {status.DomainConnection, stopped},
	codeSourceInactive:   {status.DomainConnection, stopped},
	codeSendRefused:      {status.DomainConnection, unhealthy},
	codeLoss:             {status.DomainConnection, unhealthy},
	codeOutputLoss:       {status.DomainConnection, unhealthy},
	codeQueue:            {status.DomainConnection, partial},
	codeRepairedLoss:     {status.DomainConnection, partial},
	codeLegLoss:          {status.DomainConnection, partial},
	codeLate:             {status.DomainConnection, partial},
	codeOverrun:          {status.DomainConnection, partial},
	codeParity:           {status.DomainConnection, advice},
	codeUnauthenticated:  {status.DomainConnection, advice},
	codeOtherStream:      {status.DomainConnection, advice},
	codeSRTRefused:       {status.DomainConnection, advice},
	codeSRTLatency:       {status.DomainConnection, advice},
	codeRestart:          {status.DomainConnection, advice},

	// Synchronisation.
	codePTP:         {status.DomainSynchronization, unhealthy},
	codePTPLock:     {status.DomainSynchronization, partial},
	codeGrandmaster: {status.DomainSynchronization, advice},
	codeTimestamps:  {status.DomainSynchronization, partial},

	// Stream.
	status.ProblemInput: {status.DomainStream, unhealthy},
	codeNoInput:         {status.DomainStream, stopped},
	codeInputLoss:       {status.DomainStream, unhealthy},
	codeSkipped:         {status.DomainStream, unhealthy},
	codeLateFrames:      {status.DomainStream, partial},
	codeRetimeUnderrun:  {status.DomainStream, unhealthy},
	codeRetimeOverflow:  {status.DomainStream, unhealthy},
	codeRetimeUnfit:     {status.DomainStream, unhealthy},
	codeWrongDatagrams:  {status.DomainStream, advice},  // while the stream flows beside them
	codePayloadType:     {status.DomainStream, partial}, // the same
	codeUnfinished:      {status.DomainStream, partial},
	codeTwoSources:      {status.DomainStream, unhealthy},
	codePayload:         {status.DomainStream, unhealthy},
	codeSampleFormat:    {status.DomainStream, unhealthy},
	codeRaster:          {status.DomainStream, unhealthy},
	codePacketTime:      {status.DomainStream, partial},
	codeClockRate:       {status.DomainStream, partial},
	codeFrameRate:       {status.DomainStream, partial},
	codeConcealed:       {status.DomainStream, partial},
	codeUndescribed:     {status.DomainStream, partial},
	codeFormat:          {status.DomainStream, advice},
	codeSilence:         {status.DomainStream, partial},
	codeBlack:           {status.DomainStream, partial},
	codeFreeze:          {status.DomainStream, partial},
	codeUnwatched:       {status.DomainStream, advice},

	// Transport streams.
	codeTSSync:           {status.DomainStream, unhealthy},
	codeTSContinuity:     {status.DomainStream, unhealthy},
	codeTSTransportError: {status.DomainStream, unhealthy},
	codeTSEmpty:          {status.DomainStream, unhealthy},
	codeTSNoProgramme:    {status.DomainStream, unhealthy},
	codeTSTables:         {status.DomainStream, partial},
	codeTSCRC:            {status.DomainStream, partial},
	codeTSPID:            {status.DomainStream, partial},
	codeTSPCR:            {status.DomainStream, partial},
	codeTSPCRTiming:      {status.DomainStream, advice},
	codeTSPTS:            {status.DomainStream, advice},
	codeTSCAT:            {status.DomainStream, advice},
}
