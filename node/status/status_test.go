package status

import (
	"reflect"
	"strings"
	"testing"
)

// eachField visits the fields that JSON shows below t, by their path.
func eachField(t reflect.Type, path string, visit func(path string, f reflect.StructField)) {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice:
		eachField(t.Elem(), path, visit)
	case reflect.Struct:
		for f := range t.Fields() {
			name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
			switch {
			case f.Anonymous:
				eachField(f.Type, path, visit)
			case f.IsExported():
				visit(path+"."+name, f)
				eachField(f.Type, path+"."+name, visit)
			}
		}
	}
}

func TestEveryNumberIsDescribed(t *testing.T) {
	numbers := 0
	eachField(reflect.TypeFor[Status](), "status", func(path string, f reflect.StructField) {
		goType := f.Type
		if goType.Kind() == reflect.Pointer || goType.Kind() == reflect.Slice {
			goType = goType.Elem()
		}
		if _, isText := goType.MethodByName("MarshalText"); isText || !goType.ConvertibleTo(reflect.TypeFor[float64]()) {
			return
		}
		numbers++
		if f.Tag.Get("help") == "" && f.Tag.Get("doc") == "" {
			t.Errorf("%s (%s) needs a help tag, or a doc tag if it is no metric", path, f.Name)
		}
	})
	if numbers < 100 {
		t.Errorf("only %d numbers were found in the status", numbers)
	}
}

// encoding/json silently leaves out an embedded field whose name is taken.
func TestEveryFieldHasAJSONNameOfItsOwn(t *testing.T) {
	seen := map[string]bool{}
	eachField(reflect.TypeFor[Status](), "status", func(path string, f reflect.StructField) {
		if seen[path] || strings.HasSuffix(path, ".") {
			t.Errorf("%s (%s) needs a json tag with a name of its own", path, f.Name)
		}
		seen[path] = true
	})
}
