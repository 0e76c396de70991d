// Scores a night from an analogue ECG board, such as the AD8232. README.md explains the LED, and
// how to print the night.
//
// BATTERY ONLY: while you wear electrodes, no wire may lead to anything on the mains, and that
// includes USB to a laptop that is charging. Read "Isolation from the mains" in README.md.
#include <apnea.h>
#include <apnea_arduino.h>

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
const bool BELTS = false;  // true if you have them: a loose pin reads as noise
#if defined(CONFIG_IDF_TARGET_ESP32)
const int ABDOMEN_PIN = 34, CHEST_PIN = 35;
#else
const int ABDOMEN_PIN = A1, CHEST_PIN = A2;
#endif
static_assert((APNEA_HAS_ECG && !APNEA_NEEDS_SENSOR) ||
                  (BELTS && (APNEA_HAS_RESP_A || APNEA_HAS_RESP_C)),
              "This library's --model or --inputs cannot score what this sketch pushes");

const uint32_t PERIOD_US = 1000000 / APNEA_SAMPLE_HZ;
ApneaWearable wearable;
apnea_detector &detector = wearable.detector;
uint32_t due_us;

void setup() {
  wearable.begin(APNEA_LED_PIN);
  pinMode(LEAD_OFF_PLUS_PIN, INPUT);
  pinMode(LEAD_OFF_MINUS_PIN, INPUT);
  due_us = micros();
}

// The timer is micros(), which every board has. Each 10 ms gets one push, however late, so the
// minutes keep their place when the network or your own code holds the loop up.
void loop() {
  const int32_t late_us = micros() - due_us;
  if (late_us < 0) return;
  due_us += PERIOD_US;

  const bool missed = late_us > (int32_t)(5 * PERIOD_US);
  const bool lead_off = digitalRead(LEAD_OFF_PLUS_PIN) || digitalRead(LEAD_OFF_MINUS_PIN);
  apnea_push_sample(&detector, missed || lead_off ? NAN : analogRead(ECG_PIN));
  if (BELTS && !missed) {
    apnea_push_sensor(&detector, APNEA_RESP_A, analogRead(ABDOMEN_PIN));
    apnea_push_sensor(&detector, APNEA_RESP_C, analogRead(CHEST_PIN));
  }
  wearable.update(!lead_off);
}
