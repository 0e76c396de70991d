// Scores a night from the first Bluetooth oximeter in range that has the Pulse Oximeter Service.
// README.md explains the LED, and how to print the night.
#include <apnea.h>
#include <apnea_arduino.h>

// Install ArduinoBLE with the Library Manager.
#include <ArduinoBLE.h>

static_assert(APNEA_HAS_SPO2 && (APNEA_IS_BLEND || !APNEA_HAS_BEATS),
              "This library's --model or --inputs cannot score SpO2 alone");

const uint32_t FRESH_MS = 4000;  // An older value is a lost one.
ApneaWearable wearable;
float percent = NAN;
uint32_t heard_ms, due_ms;

// PLX Continuous Measurement: flags, then SpO2 as a signed 4-bit power of ten over a 12-bit number.
// Its codes for "no value" come out far above 100, which the library takes as lost.
void on_packet(BLEDevice, BLECharacteristic measurement) {
  if (measurement.valueLength() < 5) return;
  const uint8_t *bytes = measurement.value();
  percent = bytes[1] | (bytes[2] & 15) << 8;
  for (int power = (int8_t)bytes[2] >> 4; power; power += power < 0 ? 1 : -1)
    percent = power < 0 ? percent / 10 : percent * 10;
  heard_ms = millis();
}

void keep_time() {
  for (; (int32_t)(millis() - due_ms) >= 0; due_ms += 1000) {
    const int32_t age_ms = due_ms - heard_ms;
    const bool fresh = age_ms > -1000 && age_ms < (int32_t)FRESH_MS;
    if (fresh) apnea_push_sensor(&wearable.detector, APNEA_SPO2, percent);
    apnea_push_silence(&wearable.detector, APNEA_TICKS_PER_SECOND);
  }
  wearable.update(millis() - heard_ms < FRESH_MS && percent >= 40 && percent <= 100);
}

void setup() {
  wearable.begin(APNEA_LED_PIN);
  while (!BLE.begin()) Serial.println("The Bluetooth radio does not start");
  BLE.scanForUuid("1822");  // or BLE.scanForAddress(), if there are two oximeters in the room
  due_ms = millis();
}

void loop() {
  keep_time();
  BLEDevice device = BLE.available();
  if (!device) return;
  BLE.stopScan();
  if (device.connect() && device.discoverService("1822")) {
    BLECharacteristic measurement = device.characteristic("2a5f");
    measurement.setEventHandler(BLEUpdated, on_packet);
    if (measurement.subscribe()) {
      while (device.connected()) keep_time();  // connected() polls the radio
    }
  }
  device.disconnect();
  BLE.scanForUuid("1822");
}
