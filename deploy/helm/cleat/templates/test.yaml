{{- define "cleat.testScript" -}}
cleat status
token=$(cleat acquire helm-test wait=1m ttl=1m)
cleat check helm-test "$token"
cleat release helm-test "$token"
echo "The lock helm-test was taken and released."
{{- end }}
apiVersion: v1
kind: Pod
metadata:
  name: {{ include "cleat.name" . }}-test
  labels: {{ include "cleat.jobLabels" . }}
  annotations: { helm.sh/hook: test }
spec:
  {{- include "cleat.adminPod" (dict "root" . "script" (include "cleat.testScript" .)) | nindent 2 }}
