package consume

import "sigmawatch/internal/record"

// RoutedFrom says where in the input the reading in a repartition topic's record came from, if it holds one.
func RoutedFrom(value []byte) (partition int32, at record.Position, isReading bool) {
	var p parcel
	err := p.decode(value)
	return p.partition, p.position, err == nil && p.kind != parcelWatermark
}
