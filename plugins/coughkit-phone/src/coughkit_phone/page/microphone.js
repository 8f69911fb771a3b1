// Raw audio from the microphone, in blocks that say when they were captured.
"use strict";

// These would change a cough's shape, or take it for noise.
const PROCESSING = { autoGainControl: "gain control", noiseSuppression: "noise suppression", echoCancellation: "echo cancellation" };

/** Runs on the audio thread, from its own text. */
function captureOnTheAudioThread() {
  registerProcessor("capture", class extends AudioWorkletProcessor {
    process([[input]]) {
      if (!input) return true;
      this.block ??= new Float32Array(64 * input.length);
      this.block.set(input, (this.filled ??= 0));
      this.filled += input.length;
      if (this.filled === this.block.length) {
        this.port.postMessage({ samples: this.block, rate: sampleRate, end_ms: Date.now() });
        this.filled = 0;
      }
      return true;
    }
  });
}

/** `onBlock` gets {samples, rate, end_ms}. Gives what is still switched on, `isOpen`, `resume` and `close`. */
async function openMicrophone(onBlock) {
  if (!navigator.mediaDevices) {
    throw new Error("Browsers allow the microphone only over HTTPS. Open this page by an https:// address.");
  }
  const off = Object.fromEntries(Object.keys(PROCESSING).map((name) => [name, false]));
  const stream = await navigator.mediaDevices.getUserMedia({ audio: off }).catch((error) => {
    const cause = error.name === "NotAllowedError" ? "Allow it for this page in the browser's settings." : error.message;
    throw new Error(`The microphone cannot be opened. ${cause}`);
  });
  const [track] = stream.getAudioTracks();
  const context = new AudioContext();
  const source = `(${captureOnTheAudioThread})()`;
  // A page that is opened as a file may not load a blob here.
  await context.audioWorklet.addModule(location.protocol === "file:" ? `data:text/javascript,${encodeURIComponent(source)}` : scriptAddress(source));
  // The first channel alone: two in opposite phase would mix to silence.
  const capture = new AudioWorkletNode(context, "capture", { channelCount: 1, channelCountMode: "explicit", channelInterpretation: "discrete" });
  capture.port.onmessage = ({ data }) => track.muted || track.readyState !== "live" || onBlock(data);
  const input = context.createMediaStreamSource(stream);
  input.connect(capture).connect(context.destination); // it puts out silence, and runs only if it leads somewhere
  context.resume();
  return {
    input, // held, or a browser may collect it
    stillOn: Object.keys(PROCESSING).filter((name) => track.getSettings()[name]).map((name) => PROCESSING[name]),
    isOpen: () => track.readyState === "live",
    resume: () => context.state === "running" || context.resume(),
    close() {
      capture.port.onmessage = null;
      track.stop();
      context.close();
    },
  };
}
