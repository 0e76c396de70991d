// Scores a night from the first Bluetooth chest strap in range. The strap has no wire to you, so
// the board may run from the mains. README.md explains the LED, and how to print the night.
#include <apnea.h>
#include <apnea_arduino.h>
#include <apnea_strap.h>

// Install ArduinoBLE with the Library Manager. With another Bluetooth stack, subscribe to
// characteristic 0x2A37 and give each notification to apnea_strap_packet().
#include <ArduinoBLE.h>

static_assert(APNEA_HAS_SERIES && !APNEA_NEEDS_SENSOR,
              "This library's --model or --inputs cannot score beats alone");

ApneaWearable wearable;
apnea_strap strap;
uint32_t heard_ms;

void on_packet(BLEDevice, BLECharacteristic measurement) {
  const int length = measurement.valueLength();
  apnea_strap_packet(&strap, measurement.value(), length, millis());
  // The flags must say that there are intervals, and not that the skin contact is lost.
  const uint8_t flags = length ? measurement.value()[0] : 0;
  if (flags & 16 && (flags & 6) != 4) heard_ms = millis();
}

void keep_time() {
  apnea_strap_wait(&strap, millis());
  wearable.update(millis() - heard_ms < 4000);
}

void setup() {
  wearable.begin(APNEA_LED_PIN);
  while (!BLE.begin()) Serial.println("The Bluetooth radio does not start");
  BLE.scanForUuid("180d");  // or BLE.scanForAddress(), if there are two straps in the room
  apnea_strap_init(&strap, &wearable.detector, millis());
}

void loop() {
  keep_time();
  BLEDevice device = BLE.available();
  if (!device) return;
  BLE.stopScan();
  if (device.connect() && device.discoverService("180d")) {
    BLECharacteristic measurement = device.characteristic("2a37");
    measurement.setEventHandler(BLEUpdated, on_packet);
    if (measurement.subscribe()) {
      while (device.connected()) keep_time();  // connected() polls the radio
    }
  }
  device.disconnect();
  BLE.scanForUuid("180d");
}
