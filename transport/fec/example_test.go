package fec_test

import (
	"bytes"
	"fmt"
	"log"

	"github.com/nmosnode/nmosnode/transport/fec"
)

// A row of four packets gets one parity packet, from which a lost one is rebuilt.
func Example() {
	encoder, err := fec.NewEncoder(fec.ST20221, fec.Matrix{Columns: 4, Rows: 4, RowParity: true})
	if err != nil {
		log.Fatal(err)
	}
	const ssrc = 7
	var media [][]byte
	var row []byte
	for seq, payload := range []string{"zero", "one", "two", "three"} {
		packet := append([]byte{0x80, 96, 0, byte(seq), 0, 0, 0, 0, 0, 0, 0, ssrc}, payload...)
		media = append(media, packet)
		encoder.Push(packet, func(dim fec.Dimension, parity []byte) {
			if dim == fec.Row {
				row = bytes.Clone(parity) // it is valid only during the call
			}
		})
	}

	// The receiver lacks packet 2. Format 0 asks Parse to detect the format.
	header, parity, err := fec.Parse(row, 0)
	if err != nil {
		log.Fatal(err)
	}
	packet, err := fec.Recover(nil, header, parity, 2, ssrc, [][]byte{media[0], media[1], media[3]})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("ST %s parity for %d packets from number %d\n", header.Format, header.NA, header.SNBase)
	fmt.Printf("rebuilt %q\n", packet[12:])
	// Output:
	// ST 2022-1 parity for 4 packets from number 0
	// rebuilt "two"
}

func ExampleMatrix_Check() {
	matrix := fec.Matrix{Columns: 40, Rows: 20}
	fmt.Println(matrix.Check(fec.ST20221))
	fmt.Println(matrix.Check(fec.ST20225))
	// Output:
	// FEC matrix L x D is 40 x 20 = 800 packets, but ST 2022-1 allows at most 400
	// <nil>
}
