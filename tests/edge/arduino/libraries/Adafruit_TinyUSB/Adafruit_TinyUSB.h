// A stand-in for the library that gives Adafruit's nRF52840 boards their Serial.
#pragma once
#include <Arduino.h>

extern SerialPort Serial;
