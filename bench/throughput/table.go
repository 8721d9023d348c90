package main

import (
	"fmt"
	"log"
	"slices"
	"strconv"
	"strings"
)

// table collects runs, and prints their medians and ranges as Markdown.
type table struct {
	title   string
	columns []string // the first is that of the rows' names
	rows    []string
	runs    map[string][][]float64
}

func newTable(title string, columns ...string) *table {
	return &table{title: title, columns: columns, runs: map[string][][]float64{}}
}

// add also logs the run, so that a benchmark that is cut short leaves its figures.
func (t *table) add(row string, figures ...float64) {
	if t.runs[row] == nil {
		t.rows = append(t.rows, row)
	}
	t.runs[row] = append(t.runs[row], figures)
	texts := make([]string, len(figures))
	for i, figure := range figures {
		texts[i] = rounded(figure) + " " + t.columns[i+1]
	}
	log.Printf("%s: %s", row, strings.Join(texts, ", "))
}

func (t *table) print() {
	fmt.Printf("### %s\n\n| %s |\n%s|\n", t.title, strings.Join(t.columns, " | "), strings.Repeat("|---", len(t.columns)))
	for _, row := range t.rows {
		cells := []string{row}
		for column := range t.columns[1:] {
			var figures []float64
			for _, run := range t.runs[row] {
				figures = append(figures, run[column])
			}
			cells = append(cells, summary(figures))
		}
		fmt.Printf("| %s |\n", strings.Join(cells, " | "))
	}
	fmt.Println()
}

// summary is the median, and the range if there is one.
func summary(figures []float64) string {
	slices.Sort(figures)
	last := len(figures) - 1
	median, low, high := rounded((figures[last/2]+figures[(last+1)/2])/2), rounded(figures[0]), rounded(figures[last])
	if low == high {
		return median
	}
	return fmt.Sprintf("%s (%s–%s)", median, low, high)
}

func rounded(x float64) string {
	decimals := 0
	if x != 0 && x < 10 {
		decimals = 2
	} else if x != 0 && x < 100 {
		decimals = 1
	}
	return strconv.FormatFloat(x, 'f', decimals, 64)
}
