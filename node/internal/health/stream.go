package health

// stream judges what the packets carry against their description.
func stream(*judgement) {}
