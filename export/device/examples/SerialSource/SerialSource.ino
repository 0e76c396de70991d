// Sends an analogue ECG board's samples to a computer. Any board will do, an Uno too.
//
//     apnea-tf stream --serial /dev/ttyACM0 --fs 100 --columns count,ecg --log minutes.jsonl
//
// BATTERY ONLY: the USB cable wires your chest to the computer, so that must run on a battery, with
// no wire to anything on the mains. Read "Isolation from the mains" in README.md.
#ifdef USE_TINYUSB  // Adafruit's nRF52840 boards have no Serial without it.
#include <Adafruit_TinyUSB.h>
#endif

// Set the pins for your board.
#if defined(CONFIG_IDF_TARGET_ESP32)  // The classic ESP32 has no A1 or A2, and pin 3 is its RX.
const int ECG_PIN = 36, LEAD_OFF_PLUS_PIN = 32, LEAD_OFF_MINUS_PIN = 33;
#elif defined(ARDUINO_NRF52_ADAFRUIT)  // Pin 3 is the nRF52840's LED, and 6 the nRF52832's TX.
const int ECG_PIN = A0, LEAD_OFF_PLUS_PIN = A3, LEAD_OFF_MINUS_PIN = A4;
#elif defined(ARDUINO_ARCH_ESP32)  // On the S2, S3 and C3, pins 1 to 3 are analogue ones.
const int ECG_PIN = A0, LEAD_OFF_PLUS_PIN = 6, LEAD_OFF_MINUS_PIN = 7;
#else
const int ECG_PIN = A0, LEAD_OFF_PLUS_PIN = 2, LEAD_OFF_MINUS_PIN = 3;
#endif
const uint32_t PERIOD_US = 10000;
uint32_t due_us, sample_count;

void setup() {
  Serial.begin(115200);
  pinMode(LEAD_OFF_PLUS_PIN, INPUT);
  pinMode(LEAD_OFF_MINUS_PIN, INPUT);
  due_us = micros();
}

void loop() {
  const int32_t late_us = micros() - due_us;
  if (late_us < 0) return;
  due_us += PERIOD_US;
  sample_count++;
  if (late_us > (int32_t)PERIOD_US) return;  // The count shows that this line is missing.
  Serial.print(sample_count);
  Serial.print(',');
  if (digitalRead(LEAD_OFF_PLUS_PIN) || digitalRead(LEAD_OFF_MINUS_PIN)) Serial.println("nan");
  else Serial.println(analogRead(ECG_PIN));
}
