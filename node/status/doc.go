// Package status describes a running node and its endpoints, as /api/v1/ shows them.
//
// The metrics and the OpenAPI schemas are made from these types and their tags. A new counter of an endpoint
// is declared in package transport/counters, and needs json and help alone.
//
//	help    makes the field a metric, with this help text
//	metric  names the metric, where the JSON name will not do
//	doc     describes the field in OpenAPI, in place of help
//	enum    lists the words that the field may hold
//	format  is its format in JSON Schema
//	when    makes the metric 1 while the field holds this word, and otherwise 0
//	prefix  includes the metrics of a struct, or of a slice of them, and starts their names
//	label   makes a string a label of every metric in and below its struct; on a slice it numbers the elements from 1,
//	        and on a struct it holds the field's JSON name
//	info    makes the field a label of its struct's info metric; the first such tag holds the help text
//
// The field's type decides what its metric is:
//
//	uint64         a counter, whose name gains _total; so is another number whose name ends in _total
//	other numbers  a gauge, absent while a pointer is nil
//	string, enum   a gauge for each word, labelled state, and 1 for the current one
//	slice          its length
//	time.Time      Unix seconds
//	*Distribution  the percentiles 50, 95 and 100
//	anything else  1 unless it is false, empty or nil; so too is05.Time
package status
