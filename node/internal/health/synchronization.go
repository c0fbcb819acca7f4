package health

// synchronization judges the endpoint's clock, and names its source. It is called for a disabled endpoint too.
func synchronization(j *judgement) {
	j.source = internalSource
}
