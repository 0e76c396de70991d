// Plays standard input to a sketch. Each line is "MILLISECONDS REST", and holds until the next.
// For pins, REST is "A0 A1 A2 LEAD_OFF".
// At the end the sketch is sent one 'p'. Standard error gets the times at which the LED came on.
#include <stdlib.h>
#include <string.h>

#include "Arduino.h"

SerialPort Serial;
char input_line[200];
unsigned long input_lines;
static char next_line[200];
static unsigned long now_ms, next_ms;
static int pins[4], led;
static enum { PLAYING, ASKING, ASKED } stage;

void pass_time() {
  if (++now_ms > next_ms + 100) exit(0);
  if (now_ms < next_ms || stage != PLAYING) return;
  strcpy(input_line, next_line);
  input_lines++;
  sscanf(input_line, "%d %d %d %d", pins, pins + 1, pins + 2, pins + 3);
  if (scanf("%lu %199[^\n]", &next_ms, next_line) != 2) stage = ASKING;
}

// Both clocks wrap in the second minute.
uint32_t millis() { return (uint32_t)now_ms - 100000u; }
uint32_t micros() { return 1000u * millis(); }
int analogRead(int pin) { return pins[pin - A0]; }
int digitalRead(int pin) { return pin == 2 && pins[3]; }

void digitalWrite(int, int level) {
  if (level && !led) fprintf(stderr, "%lu\n", now_ms);
  led = level;
}

int SerialPort::read() {
  if (stage == ASKED) exit(0);
  if (stage == ASKING) return stage = ASKED, 'p';
  // Once a minute the loop is held up, as it is by a network.
  if (now_ms % 60000 < 10)
    for (int i = 0; i < 30 && stage == PLAYING; i++) pass_time();
  return -1;
}

int main() {
  pass_time();
  pass_time();
  setup();
  for (;; pass_time()) loop();
}
