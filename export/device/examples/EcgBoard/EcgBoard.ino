// Scores an analogue ECG board, such as the AD8232, and prints each minute.
//
// BATTERY ONLY: while you wear electrodes, no wire may lead to anything on the mains, and that
// includes USB to a laptop that is charging. Read "Isolation from the mains" in README.md.
#include <apnea.h>

// Set the pins for your board.
const int ECG_PIN = A0, LEAD_OFF_PLUS_PIN = 2, LEAD_OFF_MINUS_PIN = 3;
const bool BELTS = false;  // true if you have them: a loose pin reads as noise
const int ABDOMEN_PIN = A1, CHEST_PIN = A2;
static_assert((APNEA_HAS_ECG && !APNEA_NEEDS_SENSOR) ||
                  (BELTS && (APNEA_HAS_RESP_A || APNEA_HAS_RESP_C)),
              "This library's --model or --inputs cannot score what this sketch pushes");

const uint32_t PERIOD_US = 1000000 / APNEA_SAMPLE_HZ;
apnea_detector detector;
uint32_t due_us;

void on_minute(void *, const apnea_minute *minute) {
  Serial.print(minute->index);
  Serial.print(' ');
  Serial.print(minute->label);  // A apnea, N normal, ? unusable
  Serial.print(' ');
  Serial.println(minute->probability);
}

void setup() {
  Serial.begin(115200);
  pinMode(LEAD_OFF_PLUS_PIN, INPUT);
  pinMode(LEAD_OFF_MINUS_PIN, INPUT);
  apnea_init(&detector, on_minute, NULL);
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
}
