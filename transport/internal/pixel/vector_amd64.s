//go:build !purego

#include "textflag.h"

// In every kernel DI is the place in wire, CX the bytes of wire that are left, and AX the pixel groups done.
// Each table serves both 16-byte lanes of a register.

// The low 40 bits of each quadword, big-endian.
DATA groupBytes<>+0(SB)/8, $0x0a0b0c0001020304
DATA groupBytes<>+8(SB)/8, $0x8080808080800809
GLOBL groupBytes<>(SB), RODATA|NOPTR, $16

// For each sample of two pixel groups, in the wire's order: the two bytes that hold it.
DATA packedWords<>+0(SB)/8, $0x0304020301020001
DATA packedWords<>+8(SB)/8, $0x0809070806070506
GLOBL packedWords<>(SB), RODATA|NOPTR, $16

// The factors that move those samples to the top of their words.
DATA packedShifts<>+0(SB)/8, $0x0040001000040001
DATA packedShifts<>+8(SB)/8, $0x0040001000040001
GLOBL packedShifts<>(SB), RODATA|NOPTR, $16

// As packedWords, in the order Y Y Y Y Cb Cb Cr Cr.
DATA planarWords<>+0(SB)/8, $0x0809060703040102
DATA planarWords<>+8(SB)/8, $0x0708020305060001
GLOBL planarWords<>(SB), RODATA|NOPTR, $16

// As packedShifts, in that order.
DATA planarShifts<>+0(SB)/8, $0x0040000400400004
DATA planarShifts<>+8(SB)/8, $0x0010001000010001
GLOBL planarShifts<>(SB), RODATA|NOPTR, $16

// The first 60 of 120 bits lie four bits above the bottom of their eight bytes.
DATA v210Shifts<>+0(SB)/8, $0x0000000000000004
DATA v210Shifts<>+8(SB)/8, $0x0000000000000000
GLOBL v210Shifts<>(SB), RODATA|NOPTR, $16

// Two halves of 60 bits as 15 bytes, without the top four bits of the second.
DATA v210Bytes<>+0(SB)/8, $0x0001020304050607
DATA v210Bytes<>+8(SB)/8, $0x8008090a0b0c0d0e
GLOBL v210Bytes<>(SB), RODATA|NOPTR, $16

// Those four bits.
DATA v210Nibble<>+0(SB)/8, $0x0f80808080808080
DATA v210Nibble<>+8(SB)/8, $0x8080808080808080
GLOBL v210Nibble<>(SB), RODATA|NOPTR, $16

// Bytes 0 to 7 and 7 to 14 as two quadwords.
DATA v210Halves<>+0(SB)/8, $0x0001020304050607
DATA v210Halves<>+8(SB)/8, $0x0708090a0b0c0d0e
GLOBL v210Halves<>(SB), RODATA|NOPTR, $16

// BEGIN skips to done unless the kernels are in use.
#define BEGIN \
	XORQ AX, AX          \
	CMPB ·vector(SB), $0 \
	JEQ  done

// WHILE starts a round if it can touch this many bytes of wire.
#define WHILE(bytes) \
loop:               \
	CMPQ CX, $bytes \
	JLT  end

// NEXT ends a round that took this many pixel groups.
#define NEXT(groups) \
	ADDQ $groups, AX     \
	ADDQ $(5*groups), DI \
	SUBQ $(5*groups), CX \
	JMP  loop            \
end:                     \
	VZEROUPPER           \
done:

// FILL sets every doubleword of a register, which is named both ways.
#define FILL(value, x, y) \
	MOVL         $value, R11 \
	VMOVD        R11, x      \
	VPBROADCASTD x, y

// PACK_SETUP prepares Y14 and Y15 for PACK.
#define PACK_SETUP \
	FILL(0x00010400, X14, Y14) \
	VBROADCASTI128 groupBytes<>(SB), Y15

// PACK turns the eight words of each lane into ten bytes: first pairs of samples, then pairs of pairs.
#define PACK(r) \
	VPMADDWD Y14, r, r  \
	VPSRLQ   $32, r, Y7 \
	VPSLLQ   $20, r, r  \
	VPOR     Y7, r, r   \
	VPSHUFB  Y15, r, r

// PACK_PLANES writes eight pixel groups from the words of Y in Y0, and the doublewords of Cb and Cr in Y1 and Y2.
#define PACK_PLANES \
	VPSLLD       $16, Y2, Y2    \
	VPOR         Y2, Y1, Y1     \
	VPUNPCKLWD   Y0, Y1, Y2     \
	VPUNPCKHWD   Y0, Y1, Y3     \
	PACK(Y2)                    \
	PACK(Y3)                    \
	VMOVDQU      X2, (DI)       \
	VMOVDQU      X3, 10(DI)     \
	VEXTRACTI128 $1, Y2, 20(DI) \
	VEXTRACTI128 $1, Y3, 30(DI)

// UNPACK reads two pixel groups into each lane as words, by the tables in Y14 and Y15.
#define UNPACK(low, high, x, y) \
	VMOVDQU     low(DI), x         \
	VINSERTI128 $1, high(DI), y, y \
	VPSHUFB     Y14, y, y          \
	VPMULLW     Y15, y, y          \
	VPSRLW      $6, y, y

// UNPACK_PLANES reads eight pixel groups: the words of Y into Y0, and of Cb and Cr into the two lanes of Y1.
#define UNPACK_PLANES \
	UNPACK(0, 20, X2, Y2)  \
	UNPACK(10, 30, X3, Y3) \
	VPUNPCKLQDQ Y3, Y2, Y0 \
	VPUNPCKHDQ  Y3, Y2, Y1 \
	VPERMQ      $0xD8, Y1, Y1

// NARROW rounds words to 8 bits, and leaves the eight bytes of each lane of Y0 before those of Y1. Y13 holds twos.
#define NARROW \
	VPADDW    Y13, Y0, Y0 \
	VPADDW    Y13, Y1, Y1 \
	VPSRLW    $2, Y0, Y0  \
	VPSRLW    $2, Y1, Y1  \
	VPACKUSWB Y1, Y0, Y0

// V210_SETUP prepares the masks of REVERSE, and Y13 with v210Shifts.
#define V210_SETUP \
	FILL(0x000003FF, X11, Y11) \
	FILL(0x000FFC00, X12, Y12) \
	VBROADCASTI128 v210Shifts<>(SB), Y13

// REVERSE swaps the first and third sample of each doubleword in Y0, and clears the two spare bits.
#define REVERSE \
	VPSRLD $20, Y0, Y1 \
	VPAND  Y11, Y1, Y1 \
	VPAND  Y11, Y0, Y2 \
	VPSLLD $20, Y2, Y2 \
	VPAND  Y12, Y0, Y0 \
	VPOR   Y1, Y0, Y0  \
	VPOR   Y2, Y0, Y0

// func packPlanar10Vector(wire, y, cb, cr []byte) int
TEXT ·packPlanar10Vector(SB), NOSPLIT, $0-104
	MOVQ wire_base+0(FP), DI
	MOVQ wire_len+8(FP), CX
	MOVQ y_base+24(FP), SI
	MOVQ cb_base+48(FP), R8
	MOVQ cr_base+72(FP), R9
	BEGIN
	PACK_SETUP
	FILL(0x03FF03FF, X13, Y13)
	WHILE(46)
	VPMINUW (SI)(AX*4), Y13, Y0
	VPMOVZXWD (R8)(AX*2), Y1
	VPMOVZXWD (R9)(AX*2), Y2
	VPMINUW Y13, Y1, Y1
	VPMINUW Y13, Y2, Y2
	PACK_PLANES
	NEXT(8)
	MOVQ AX, ret+96(FP)
	RET

// func unpackPlanar10Vector(y, cb, cr, wire []byte) int
TEXT ·unpackPlanar10Vector(SB), NOSPLIT, $0-104
	MOVQ y_base+0(FP), SI
	MOVQ cb_base+24(FP), R8
	MOVQ cr_base+48(FP), R9
	MOVQ wire_base+72(FP), DI
	MOVQ wire_len+80(FP), CX
	BEGIN
	VBROADCASTI128 planarWords<>(SB), Y14
	VBROADCASTI128 planarShifts<>(SB), Y15
	WHILE(46)
	UNPACK_PLANES
	VMOVDQU Y0, (SI)(AX*4)
	VMOVDQU X1, (R8)(AX*2)
	VEXTRACTI128 $1, Y1, (R9)(AX*2)
	NEXT(8)
	MOVQ AX, ret+96(FP)
	RET

// func packPlanar8Vector(wire, y, cb, cr []byte) int
TEXT ·packPlanar8Vector(SB), NOSPLIT, $0-104
	MOVQ wire_base+0(FP), DI
	MOVQ wire_len+8(FP), CX
	MOVQ y_base+24(FP), SI
	MOVQ cb_base+48(FP), R8
	MOVQ cr_base+72(FP), R9
	BEGIN
	PACK_SETUP
	WHILE(46)
	VPMOVZXBW (SI)(AX*2), Y0
	VPMOVZXBD (R8)(AX*1), Y1
	VPMOVZXBD (R9)(AX*1), Y2
	VPSLLW $2, Y0, Y0
	VPSLLW $2, Y1, Y1
	VPSLLW $2, Y2, Y2
	PACK_PLANES
	NEXT(8)
	MOVQ AX, ret+96(FP)
	RET

// func unpackPlanar8Vector(y, cb, cr, wire []byte) int
TEXT ·unpackPlanar8Vector(SB), NOSPLIT, $0-104
	MOVQ y_base+0(FP), SI
	MOVQ cb_base+24(FP), R8
	MOVQ cr_base+48(FP), R9
	MOVQ wire_base+72(FP), DI
	MOVQ wire_len+80(FP), CX
	BEGIN
	VBROADCASTI128 planarWords<>(SB), Y14
	VBROADCASTI128 planarShifts<>(SB), Y15
	FILL(0x00020002, X13, Y13)
	WHILE(46)
	UNPACK_PLANES
	NARROW
	VPERMQ $0xD8, Y0, Y0
	VEXTRACTI128 $1, Y0, X1
	VMOVDQU X0, (SI)(AX*2)
	VMOVQ X1, (R8)(AX*1)
	VPEXTRQ $1, X1, (R9)(AX*1)
	NEXT(8)
	MOVQ AX, ret+96(FP)
	RET

// func packUYVYVector(wire, frame []byte) int
TEXT ·packUYVYVector(SB), NOSPLIT, $0-56
	MOVQ wire_base+0(FP), DI
	MOVQ wire_len+8(FP), CX
	MOVQ frame_base+24(FP), SI
	BEGIN
	PACK_SETUP
	WHILE(26)
	VPMOVZXBW (SI)(AX*4), Y0
	VPSLLW $2, Y0, Y0
	PACK(Y0)
	VMOVDQU X0, (DI)
	VEXTRACTI128 $1, Y0, 10(DI)
	NEXT(4)
	MOVQ AX, ret+48(FP)
	RET

// func unpackUYVYVector(frame, wire []byte) int
TEXT ·unpackUYVYVector(SB), NOSPLIT, $0-56
	MOVQ frame_base+0(FP), SI
	MOVQ wire_base+24(FP), DI
	MOVQ wire_len+32(FP), CX
	BEGIN
	VBROADCASTI128 packedWords<>(SB), Y14
	VBROADCASTI128 packedShifts<>(SB), Y15
	FILL(0x00020002, X13, Y13)
	WHILE(46)
	UNPACK(0, 20, X0, Y0)
	UNPACK(10, 30, X1, Y1)
	NARROW
	VMOVDQU Y0, (SI)(AX*4)
	NEXT(8)
	MOVQ AX, ret+48(FP)
	RET

// func packV210Vector(wire, row []byte) int
TEXT ·packV210Vector(SB), NOSPLIT, $0-56
	MOVQ wire_base+0(FP), DI
	MOVQ wire_len+8(FP), CX
	MOVQ row_base+24(FP), SI
	BEGIN
	V210_SETUP
	VBROADCASTI128 v210Bytes<>(SB), Y14
	VBROADCASTI128 v210Nibble<>(SB), Y15
	WHILE(31)
	VMOVDQU (SI), Y0
	REVERSE
	VPSRLQ $32, Y0, Y1
	VPSLLQ $32, Y0, Y0
	VPSRLQ $2, Y0, Y0
	VPOR Y1, Y0, Y0 // each quadword holds six samples in the wire's order
	VPSLLVQ Y13, Y0, Y0
	VPSHUFB Y15, Y0, Y1
	VPSHUFB Y14, Y0, Y0
	VPOR Y1, Y0, Y0
	VMOVDQU X0, (DI)
	VEXTRACTI128 $1, Y0, 15(DI)
	ADDQ $32, SI
	NEXT(6)
	MOVQ AX, ret+48(FP)
	RET

// func unpackV210Vector(row, wire []byte) int
TEXT ·unpackV210Vector(SB), NOSPLIT, $0-56
	MOVQ row_base+0(FP), SI
	MOVQ wire_base+24(FP), DI
	MOVQ wire_len+32(FP), CX
	BEGIN
	V210_SETUP
	VBROADCASTI128 v210Halves<>(SB), Y14
	WHILE(31)
	VMOVDQU (DI), X0
	VINSERTI128 $1, 15(DI), Y0, Y0
	VPSHUFB Y14, Y0, Y0
	VPSRLVQ Y13, Y0, Y0 // each quadword holds six samples in the wire's order
	VPSLLQ $32, Y0, Y1
	VPSRLQ $30, Y0, Y0
	VPBLENDD $0xAA, Y1, Y0, Y0
	REVERSE
	VMOVDQU Y0, (SI)
	ADDQ $32, SI
	NEXT(6)
	MOVQ AX, ret+48(FP)
	RET
