// What the example sketches share: a detector that keeps its night, an LED, and the printout.
#ifndef APNEA_ARDUINO_H
#define APNEA_ARDUINO_H

#include <Arduino.h>
#ifdef USE_TINYUSB  // Adafruit's nRF52840 boards have no Serial without it.
#include <Adafruit_TinyUSB.h>
#endif

#include "apnea_night.h"

#if defined(LED_BUILTIN)
#define APNEA_LED_PIN LED_BUILTIN
#else
#define APNEA_LED_PIN 4  // A plain ESP32 board names none. Wire one here, with a resistor.
#endif

class ApneaWearable {
 public:
  apnea_detector detector;
  apnea_night night;

  void begin(int led_pin) {
    led_pin_ = led_pin;
    pinMode(led_pin, OUTPUT);
    Serial.begin(115200);
    apnea_night_init(&night);
    apnea_init(&detector, on_minute, this);
    apnea_on_event(&detector, on_event);
  }

  // Call this often. A 'p' on the serial port ends the night and prints it, as often as it is sent.
  void update(bool contact) {
    if (!contact) contact_since_ms_ = millis();
    const bool settled = millis() - contact_since_ms_ > LIT_MS;
    digitalWrite(led_pin_, contact ? !settled : blinks_result());
    if (Serial.read() != 'p') return;
    apnea_finish(&detector);
    result_ = apnea_night_result(&night);
    for (;;) {
      apnea_night_print(&night, write, NULL);
      while (Serial.read() != 'p') digitalWrite(led_pin_, blinks_result());
    }
  }

 private:
  static const uint32_t LIT_MS = 60000;
  int led_pin_ = 0;
  uint32_t contact_since_ms_ = 0;
  apnea_result result_ = APNEA_NO_RESULT;

  // Every 4 s, one blink for normal and up to four for severe. It flickers if there is no result.
  bool blinks_result() const {
    const uint32_t ms = millis() % 4096;
    return result_ ? ms / 512 < (uint32_t)result_ && ms % 512 < 200 : ms % 128 < 16;
  }

  static void on_minute(void *context, const apnea_minute *minute) {
    ApneaWearable *self = static_cast<ApneaWearable *>(context);
    apnea_night_add_minute(&self->night, &self->detector, minute);
    self->result_ = apnea_night_result(&self->night);
  }

  static void on_event(void *context, const apnea_event *event) {
    apnea_night_add_event(&static_cast<ApneaWearable *>(context)->night, event);
  }

  static void write(void *, const char *text) { Serial.print(text); }
};

#endif
