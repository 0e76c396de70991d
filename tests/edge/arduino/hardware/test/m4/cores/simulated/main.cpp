// Plays standard input to a sketch. Each line is "MILLISECONDS REST", and holds until the next.
// For pins, REST is "A0 A1 A2 LEAD_OFF".
#include <stdlib.h>
#include <string.h>

#include "Arduino.h"

SerialPort Serial;
char input_line[200];
unsigned long input_lines;
static char next_line[200];
static unsigned long now_ms, next_ms;
static int pins[4];

void pass_time() {
  if (++now_ms < next_ms) return;
  strcpy(input_line, next_line);
  input_lines++;
  sscanf(input_line, "%d %d %d %d", pins, pins + 1, pins + 2, pins + 3);
  if (scanf("%lu %199[^\n]", &next_ms, next_line) != 2) exit(0);
}

// Both clocks wrap in the second minute.
uint32_t millis() { return (uint32_t)now_ms - 100000u; }
uint32_t micros() { return 1000u * millis(); }
int analogRead(int pin) { return pins[pin - A0]; }
int digitalRead(int pin) { return pin == 2 && pins[3]; }

// The sketches print one of these a minute. It stands for the network, which holds the loop up.
void SerialPort::print(double value) {
  printf("%.2f", value);
  for (int i = 0; i < 30; i++) pass_time();
}

int main() {
  pass_time();
  pass_time();
  setup();
  for (;; pass_time()) loop();
}
