// Scores the RR values of the first Bluetooth chest strap in range, and prints each minute.
// The strap has no wire to you, so the board may run from the mains.
#include <apnea.h>
#include <apnea_strap.h>

// Install ArduinoBLE with the Library Manager. With another Bluetooth stack, subscribe to
// characteristic 0x2A37 and give each notification to apnea_strap_packet().
#include <ArduinoBLE.h>

static_assert(APNEA_HAS_SERIES && !APNEA_NEEDS_SENSOR,
              "This library's --model or --inputs cannot score beats alone");

apnea_detector detector;
apnea_strap strap;

void on_minute(void *, const apnea_minute *minute) {
  Serial.print(minute->index);
  Serial.print(' ');
  Serial.print(minute->label);  // A apnea, N normal, ? unusable
  Serial.print(' ');
  Serial.println(minute->probability);
}

void on_packet(BLEDevice, BLECharacteristic measurement) {
  apnea_strap_packet(&strap, measurement.value(), measurement.valueLength(), millis());
}

void setup() {
  Serial.begin(115200);
  while (!BLE.begin()) Serial.println("The Bluetooth radio does not start");
  BLE.scanForUuid("180d");  // or BLE.scanForAddress(), if there are two straps in the room
  apnea_init(&detector, on_minute, NULL);
  apnea_strap_init(&strap, &detector, millis());
}

void loop() {
  apnea_strap_wait(&strap, millis());
  BLEDevice device = BLE.available();
  if (!device) return;
  BLE.stopScan();
  if (device.connect() && device.discoverService("180d")) {
    BLECharacteristic measurement = device.characteristic("2a37");
    measurement.setEventHandler(BLEUpdated, on_packet);
    if (measurement.subscribe()) {
      while (device.connected()) apnea_strap_wait(&strap, millis());  // connected() polls the radio
    }
  }
  device.disconnect();
  BLE.scanForUuid("180d");
}
