// The few calls of an Arduino core that the examples use, on a simulated clock.
#pragma once
#include <math.h>
#include <stdint.h>
#include <stdio.h>

enum { INPUT, OUTPUT };
#ifdef CONFIG_IDF_TARGET_ESP32  // as in its core's variants/esp32/pins_arduino.h
enum { A0 = 36, A3 = 39, A4 = 32, A5 = 33, A6 = 34, A7 = 35 };
#else
enum { A0 = 14, A1, A2, A3, A4 };
#define LED_BUILTIN 13
#endif

uint32_t micros();
uint32_t millis();
int analogRead(int pin);
int digitalRead(int pin);
void digitalWrite(int pin, int level);
inline void pinMode(int, int) {}

struct SerialPort {
  void begin(long) {}
  void print(char value) { putchar(value); }
  void print(const char *value) { fputs(value, stdout); }
  void print(int value) { printf("%d", value); }
  void print(uint32_t value) { printf("%lu", (unsigned long)value); }
  int read();
  template <typename T> void println(T value) { print(value), print("\r\n"); }
};
#ifndef USE_TINYUSB  // Adafruit's core then leaves it to that library.
extern SerialPort Serial;
#endif

void setup();
void loop();

// For the stand-in radio: let a millisecond pass, and see the line of input that is in force.
void pass_time();
extern char input_line[200];
extern unsigned long input_lines;
